"""Data that cannot give the effect are refused or in doubt, and each remedy cures that."""

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from chance import assert_at_most
from codes import refused, warned
from crossfits import arm_arguments, out_of_fold, report_of, row_of
from doubleml_fits import data, seeded, table
from econml.iv.dml import OrthoIV
from econml_fits import fitted
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml import AfectError, AfectWarning, diagnose
from afect_doubleml.diagnostics._dependence import Dependence
from afect_doubleml.tables import as_covariates

ROWS = 1200
LINE = LinearRegression()
RNG = np.random.default_rng(0)
X, (U, V) = RNG.normal(size=(ROWS, 4)), RNG.normal(size=(2, ROWS))
UNIT = np.arange(ROWS) // 30


def linear(y, d, x, clusters=None, seen=None):
    """The arguments of a fit with least-squares learners, which have ``seen`` or else ``x``."""
    folds = (np.arange(len(y)) if clusters is None else clusters) % 4
    seen = x if seen is None else seen
    found = {"y_pred": out_of_fold(seen, y, folds), "d_pred": out_of_fold(seen, d, folds)}
    return {"y": y, "d": d, "x": x, "folds": folds, "clusters": clusters, **found}


def assert_sound(report, truth=0.5):
    ends = report.confint(0.999).to_numpy()
    assert not report.summary.in_doubt.any()
    assert ((ends[:, 0] < truth) & (truth < ends[:, 1])).all()


D = X[:, 0] + V
Y = 0.5 * D + X[:, 1] + U
LEAKS = {
    "copy": Y,
    "single precision": Y.astype(np.float32),
    "exponential": np.exp(Y),
    "square": Y**2,
    "rounded": np.round(Y, 1),
    "with gaps": np.where(X[:, 3] > 1, np.nan, Y),
    "change from a covariate": Y - X[:, 2],
}


@pytest.mark.parametrize("kind", LEAKS)
def test_an_outcome_among_the_covariates_is_refused_by_name(kind):
    x = pd.DataFrame(X).add_prefix("x").assign(leak=LEAKS[kind])
    with refused("not_identified", "outcome is among the covariates.*leak"):
        report_of(linear(Y, D, x, seen=X))
    assert_sound(report_of(linear(Y, D, x.drop(columns="leak"), seen=X)))


def test_it_is_noticed_in_every_host_and_score():
    frame = table(600).assign(leak=lambda frame: frame.y_treated, y_d=lambda frame: frame.y_treated)
    x, logit = ["a", "b", "leak"], LogisticRegression()
    arms = arm_arguments()
    binary = 1.0 * (Y > 0)
    for call in (
        lambda: diagnose(seeded(dml.DoubleMLPLR, data(frame, x=x), LINE, LINE).fit()),
        lambda: diagnose(seeded(dml.DoubleMLIRM, data(frame, "treated", x=x), LINE, logit).fit()),
        lambda: diagnose(seeded(dml.DoubleMLPQ, data(frame, "treated", x=x), logit, logit).fit()),
        lambda: diagnose(fitted({"Y": frame.y_d, "T": frame.d, "W": frame[x]})),
        lambda: report_of(arms | {"x": np.column_stack([arms["x"], arms["y"]])}),
        lambda: report_of(linear(binary, D, sparse.csr_matrix(np.c_[X, binary]), seen=X)),
    ):
        with pytest.raises((AfectError, AfectWarning), match="outcome is among the covariates"):
            call()


def test_a_close_predictor_of_the_outcome_is_no_leak():
    before = 100 * X[:, 3]
    assert_sound(report_of(linear(Y + before, D, np.column_stack([X[:, :3], before]))))


DETERMINED = {
    "square": X[:, 0] ** 2,
    "wave": np.sin(3 * X[:, 0]),
    "product": X[:, 0] * X[:, 1],
    "maximum": X[:, :3].max(axis=1),
    "sum of curves": np.sin(2 * X[:, 0]) + np.abs(X[:, 1]),
    "cutoff": 1.0 * (X[:, 0] > 0.3),
    "two cutoffs": 1.0 * ((X[:, 0] > 0) & (X[:, 1] > -0.5)),
    "slanted cutoff": 1.0 * (X[:, 0] + X[:, 1] > 0),
}


@pytest.mark.ignoring("not_identified", "weak_denominator")
@pytest.mark.parametrize("kind", DETERMINED)
def test_a_treatment_that_the_covariates_determine_is_never_passed(kind):
    d = DETERMINED[kind]
    y = 0.5 * d + X[:, 0] ** 2 + U
    try:
        said = row_of(linear(y, d, X)).doubts
    except AfectError as error:
        said = error.code
    assert "not_identified" in said
    assert not row_of(linear(0.5 * d + U, d, X[:, 3:])).in_doubt  # without those covariates


@pytest.mark.ignoring("weak_denominator")
def test_a_forest_that_nearly_finds_the_function_does_not_hide_it():
    d, forest = (
        DETERMINED["slanted cutoff"],
        RandomForestRegressor(30, min_samples_leaf=5, random_state=0),
    )
    found = linear(0.5 * d + U, d, X) | {"folds": np.arange(ROWS) * 4 // ROWS}
    with warned("not_identified", "function of x0 and x1"):
        assert row_of(found | {"d_pred": cross_val_predict(forest, X, d, cv=4)}).in_doubt


def test_a_treatment_of_whole_regions_beside_their_dummies_is_refused():
    d, x = 1.0 * (UNIT % 3 == 0), pd.DataFrame(X).assign(region=pd.Categorical(UNIT))
    with refused("not_identified", "determine the treatment.*region="):
        report_of(linear(0.5 * d + U, d, x, seen=X))


@pytest.mark.ignoring("weak_denominator")
def test_a_treatment_of_undeclared_groups_is_cured_by_declaring_them():
    size, d = np.random.default_rng(1).normal(size=(2, 40))[:, UNIT]
    x = np.column_stack([X, size])
    with warned("not_identified", "declare those as clusters"):
        report_of(linear(0.5 * d + U, d, x))
    assert_sound(report_of(linear(0.5 * d + U, d, x, UNIT)))


@pytest.mark.parametrize("kind", DETERMINED)
def test_some_noise_of_its_own_identifies_a_treatment(kind):
    d = DETERMINED[kind] / DETERMINED[kind].std() + 0.5 * V
    assert "not_identified" not in row_of(linear(0.5 * d + U, d, X)).doubts


@pytest.mark.parametrize("coding", [np.array, np.round, np.sign])
@pytest.mark.parametrize(("intercept", "slope"), [(-4.0, 0.3), (-4.5, 1.3), (0.0, 2.0)])
def test_a_rare_or_predictable_treatment_is_not_taken_for_a_function(coding, intercept, slope):
    alarms = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = coding(rng.normal(size=(300, 8)))
        d = 1.0 * (rng.logistic(size=300) < intercept + slope * (x[:, 0] + x[:, 1]))
        residuals = d - LinearRegression().fit(x, d).predict(x)
        alarms.append(
            bool(Dependence(as_covariates(x, 300), d).noiseless(residuals, np.arange(300)))
        )
    assert_at_most(alarms, 0.01)


def test_a_right_learner_may_leave_very_little():
    d = X[:, 0] + X[:, 1] + 0.01 * V
    assert_sound(report_of(linear(0.5 * d + U, d, X)))


@pytest.mark.parametrize("second", ["square", "interaction"])
def test_a_function_of_another_treatment_goes_untested_with_a_route_that_works(second):
    other = D**2 if second == "square" else D * X[:, 2]
    y = 0.5 * D + 0.5 * other + X[:, 0] + U
    given = dml.DoubleMLData.from_arrays(X, y, np.column_stack([D, other]))
    fit = seeded(dml.DoubleMLPLR, given, LINE, LINE).fit()
    if second == "square":
        report = diagnose(fit)
        assert report.summary.doubts.tolist() == ["", "untested"]
        assert any("another treatment" in note for note in report.notes)
        powers = PolynomialFeatures(2, include_bias=False)
        together = fitted({"Y": y, "T": D[:, None], "W": X}, treatment_featurizer=powers)
    else:
        with refused("not_identified", "another treatment"):  # each follows from the other
            diagnose(fit)
        one = seeded(dml.DoubleMLPLR, dml.DoubleMLData.from_arrays(X, y, D), LINE, LINE).fit()
        assert_sound(diagnose(one, effects=one.cate(pd.DataFrame({"one": 1.0, "x": X[:, 2]}))))
        together = fitted({"Y": y, "T": D, "X": X[:, 2:3], "W": X[:, :2]})
    assert_sound(diagnose(together))


def test_two_treatments_with_instruments_are_in_doubt_until_fitted_together():
    z = np.random.default_rng(1).normal(size=(ROWS, 2))
    d = z + U[:, None] + X[:, :2] + np.random.default_rng(2).normal(size=(ROWS, 2))
    y = d @ [0.5, 0.5] + U + V
    fit = seeded(dml.DoubleMLPLIV, dml.DoubleMLData.from_arrays(X, y, d, z), LINE, LINE, LINE).fit()
    with warned("endogenous_controls", "OrthoIV"):
        assert diagnose(fit).summary.in_doubt.all()
    assert_sound(diagnose(fitted({"Y": y, "T": d, "Z": z, "W": X}, OrthoIV)))


@pytest.mark.parametrize(("treated", "is_few"), [(1, True), (4, True), (5, False), (30, False)])
@pytest.mark.parametrize("units", ["rows", "clusters"])
@pytest.mark.parametrize("rare", ["treated", "untreated"])
@pytest.mark.ignoring("few_rows", "few_clusters", "weak_denominator")
def test_fewer_than_five_treated_units_cast_a_doubt(treated, is_few, units, rare):
    clusters = UNIT if units == "clusters" else None
    d = 1.0 * (((np.arange(ROWS) if clusters is None else UNIT) < treated) == (rare == "treated"))
    assert (f"few_{units}" in row_of(linear(0.5 * d + U, d, X, clusters)).doubts) == is_few


def test_a_rare_level_casts_no_doubt_on_the_other_levels():
    level = np.where(np.arange(ROWS) < 3, 2, V > 0)
    with warned("few_rows", "pool rare levels"):
        report = diagnose(fitted({"Y": U, "T": level, "W": X}, discrete_treatment=True))
    assert report.summary.doubts.tolist() == ["", "few_rows"]
    pooled = fitted({"Y": U, "T": np.minimum(level, 1), "W": X}, discrete_treatment=True)
    assert_sound(diagnose(pooled), 0.0)


@pytest.mark.ignoring("few_rows", "weak_denominator")
def test_a_skewed_modifier_spoils_its_slope_but_not_the_average():
    misses, doubted = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        size = rng.lognormal(0, 1.5, (ROWS, 1))
        d = 0.5 * np.log(size[:, 0]) + rng.normal(size=ROWS)
        given = {"Y": 0.5 * d + rng.normal(size=ROWS), "T": d, "W": X}
        report = diagnose(fitted(given | {"X": size}))
        lower, upper = report.confint().iloc[0]
        assert upper - lower < 10 * 3.92 * report.summary.se.iloc[0]
        misses.append(not lower < 0.5 < upper)
        doubted.append("few_rows" in report.summary.doubts.iloc[2])
    assert_at_most(misses, 0.05)
    assert np.mean(doubted) > 0.5
    assert not diagnose(fitted(given | {"X": np.log(size)})).summary.in_doubt.any()


LEVEL = np.random.default_rng(3).normal(size=40)[UNIT]
DUMMIES = np.eye(40)[UNIT]
PANEL_D = LEVEL + X[:, 0] + V
PANEL_Y = 0.5 * PANEL_D + LEVEL + X[:, 0] + U
CODINGS = {
    "dummies": np.c_[X, DUMMIES],
    "standardised": np.c_[X, (DUMMIES - DUMMIES.mean()) / DUMMIES.std()],
    "sparse": sparse.csr_matrix(np.c_[X, DUMMIES]),
    "categories": pd.DataFrame(X).assign(unit=pd.Categorical(UNIT)),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_dummies_of_the_clusters_cast_a_doubt(coding):
    with warned("unseen_levels", "100% of the rows.*DoubleMLPLPR"):
        row = row_of(linear(PANEL_Y, PANEL_D, CODINGS[coding], UNIT, seen=X))
    assert row.doubts == "unseen_levels"
    assert row.corrected_coef > 0.8


@pytest.mark.ignoring("basis_exhausted")
def test_dummies_that_were_learned_or_do_not_matter_cast_none():
    assert "unseen" not in row_of(linear(PANEL_Y, PANEL_D, CODINGS["dummies"])).doubts
    assert_sound(report_of(linear(Y, D, CODINGS["dummies"], UNIT, seen=X)))


def test_demeaning_cures_the_dummies_of_the_clusters():
    frame = pd.DataFrame(np.c_[PANEL_Y, PANEL_D, X])
    y, d, *x = (frame - frame.groupby(UNIT).transform("mean")).to_numpy().T
    assert_sound(report_of(linear(y, d, np.transpose(x), UNIT)))


@pytest.mark.skipif(not hasattr(dml, "DoubleMLPLPR"), reason="added in DoubleML 0.11")
def test_the_panel_model_cures_them_too():
    frame = pd.DataFrame({"y": PANEL_Y, "d": PANEL_D, "x": X[:, 0], "unit": UNIT})
    frame["time"] = np.arange(ROWS) % 30
    given = dml.DoubleMLPanelData(frame, "y", "d", "time", "unit", ["x"], static_panel=True)
    assert_sound(diagnose(seeded(dml.DoubleMLPLPR, given, LINE, LINE).fit()))


def test_a_quantile_of_whole_numbers_is_in_doubt_until_they_are_spread():
    rng, logit = np.random.default_rng(1), LogisticRegression()
    x, d = rng.normal(size=(4000, 2)), rng.integers(2, size=4000)
    y = np.ceil(40 + 3 * x[:, 0] + 12 * rng.normal(size=4000))

    def report(y):
        given = dml.DoubleMLData.from_arrays(x, y, d)
        return diagnose(seeded(dml.DoubleMLPQ, given, logit, logit, n_folds=2).fit())

    with warned("discrete_outcome", "uniform noise"):
        assert report(y).summary.in_doubt.all()
    assert_sound(report(y - rng.random(4000)), 40)
    above = dml.DoubleMLData.from_arrays(x, 1 * (y > 40), d)
    assert_sound(diagnose(seeded(dml.DoubleMLIRM, above, logit, logit).fit()), 0.0)
