"""Fits with many covariates, which get one basis on all rows."""

import pickle
import re

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from chance import assert_at_least, assert_at_most, assert_covers
from codes import warned
from crossfits import report_of, row_of
from doubleml_fits import seeded
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from afect_doubleml import AfectError, Report, diagnose
from afect_doubleml.diagnostics import _all_rows
from afect_doubleml.diagnostics._gains import Gains
from afect_doubleml.kernels import AllRowsKernel, sample_projection

RIDGE, LOGIT = Ridge(1500), LogisticRegression(C=0.003)


def dense_lines(x):
    return x @ (0.4 / np.sqrt(np.arange(1, x.shape[1] + 1)))


def out_of_fold(learner, x, target, folds):
    return cross_val_predict(learner, x, target, cv=PredefinedSplit(folds))


def wide(seed=0, rows=400, width=100, learners=(RIDGE, RIDGE), hidden=0.0, knows=(1, 1), effect=1):
    """Learners that know a ``hidden`` confounder stand for those that find what no search can."""
    rng = np.random.default_rng(seed)
    x, folds = rng.standard_normal((rows, width)), np.arange(rows) % 4
    curve = hidden * rng.standard_normal(rows)
    d = dense_lines(x) + curve + rng.standard_normal(rows)
    y = effect * d + dense_lines(x) + curve + rng.standard_normal(rows)
    known = np.multiply(knows, [1 + effect, 1])[:, None] * curve
    y_pred, d_pred = (
        part + out_of_fold(learner, x, target - part, folds)
        for learner, target, part in zip(learners, (y, d), known, strict=True)
    )
    return {"y": y, "d": d, "x": x, "folds": folds, "y_pred": y_pred, "d_pred": d_pred}


WIDE = wide()


def gram_of(found, **options):
    return report_of(found, **options).details.gram.item()


@pytest.mark.parametrize(
    "learners",
    [(Ridge(100), RIDGE), (LinearRegression(), RIDGE), (Lasso(0.3), Lasso(0.02))],
    ids=["ridge", "least squares and ridge", "unequal lassos"],
)
def test_linear_learners_give_least_squares_on_all_rows_whatever_their_folds_saw(learners):
    found = wide(learners=learners, effect=5)
    design = np.column_stack([found["d"], np.ones(400), found["x"]])
    expected, row = sm.OLS(found["y"], design).fit(cov_type="HC2"), row_of(found)
    paired = sm.OLS(
        found["y"] - found["y_pred"], design - np.outer(found["d_pred"], np.eye(102)[0])
    )
    assert abs(paired.fit().params[0] - expected.params[0]) > expected.bse[0]
    assert row.corrected_coef == pytest.approx(expected.params[0], abs=0.3 * expected.bse[0])
    assert row.corrected_se == pytest.approx(expected.bse[0], rel=0.07)


def test_the_variation_of_least_squares_between_folds_is_no_gain_and_a_curve_is():
    found, curve = wide(), np.random.default_rng(1).standard_normal(400)
    z = np.column_stack([np.ones(400), found["x"]])
    kernel = AllRowsKernel(sample_projection(z, None), None, None)
    line = out_of_fold(LinearRegression(), found["x"], found["d"], found["folds"])
    predictions, residuals = np.column_stack([line, line + curve]), (found["d"] - line)[:, None]
    gains = Gains(kernel, found["folds"], predictions, np.repeat(residuals, 2, axis=1))
    left = gains.partial_out(np.column_stack([line, curve]))
    (kept,), unit = gains.values.T, np.sqrt(np.mean(residuals**2))
    np.testing.assert_allclose(left[:, 0], -unit * gains.movement[:, 0], atol=1e-6)
    assert np.std(unit * np.abs(kept) - np.abs(left[:, 1])) < 0.3 * left[:, 0].std()


@pytest.mark.slow
@pytest.mark.parametrize("knows", [(1, 1), (1, 0), (0, 1)], ids=["both", "outcome", "treatment"])
def test_what_a_learner_gained_over_a_line_is_kept(knows):
    rows = pd.DataFrame(row_of(wide(seed, hidden=0.7, knows=knows)) for seed in range(25))
    assert_covers(rows.corrected_lower, rows.corrected_upper, 1)
    assert rows.corrected_se.median() < 0.12  # least squares is off by 0.33


@pytest.mark.slow
def test_shrinkage_is_found_and_sound_learners_raise_no_alarm():
    shrunk = pd.DataFrame(row_of(wide(seed)) for seed in range(25))
    assert_covers(shrunk.corrected_lower, shrunk.corrected_upper, 1)
    assert_at_least(shrunk.rejected, 0.95)
    assert shrunk.bias.mean() == pytest.approx(shrunk.coef.mean() - 1, rel=0.15)
    sound = [wide(seed, learners=[LinearRegression()] * 2) for seed in range(25)]
    assert_at_most([row_of(found).rejected for found in sound], 0.05)


def test_a_curve_that_the_learners_miss_is_found_and_named():
    curve = WIDE["x"][:, 7] ** 2
    report = report_of(WIDE | {"y": WIDE["y"] + 2 * curve, "d": WIDE["d"] + curve})
    row = report.summary.iloc[0]
    assert row.corrected_coef == pytest.approx(
        row_of(WIDE).corrected_coef, abs=row.corrected_se / 2
    )
    assert report.sources.iloc[0].covariates == ("x7",)


def test_the_report_names_the_source_and_the_estimator_and_its_advice_ends_the_bias():
    report = report_of(WIDE)
    for text in str(report), report._repr_html_():
        assert "many small coefficients, shrunk to zero" in text
        assert "least squares, without a penalty" in text
        assert "every covariate on all rows" in text
    assert re.search("101 functions made of every covariate.*leave-out variance", report.methods())
    assert report.sources["shape"].iloc[0] == "shrinkage"
    assert 0.8 < report.sources.bias.sum() / report.summary.bias.item() < 1.05
    assert not row_of(wide(learners=[LinearRegression()] * 2)).rejected
    for stored in Report.from_dict(report.to_dict()), pickle.loads(pickle.dumps(report)):
        assert str(stored) == str(report)


def test_the_learners_errors_and_the_treatments_variance_are_sized():
    found = wide(rows=2000, width=500, learners=[Ridge(3000)] * 2)
    report, error = report_of(found), np.mean((found["d_pred"] - dense_lines(found["x"])) ** 2)
    learner = report.sources.xs("learner: treatment", level="source").iloc[0]
    assert learner.error == pytest.approx(error, abs=2 * learner.error_se)
    assert learner.error_se < error / 5
    variance = report.estimands.loc["d", "variance"]
    assert variance.corrected_lower < 1 < variance.corrected_upper < variance.lower


@pytest.mark.parametrize(
    ("width", "gram", "doubts"),
    [
        (40, "damped", ""),
        (41, "all rows", ""),
        (200, "all rows", ""),
        (201, "damped", "many_covariates"),
    ],
)
@pytest.mark.ignoring("many_covariates")
def test_the_shapes_alone_choose_the_estimator(width, gram, doubts):
    found = wide(width=width)
    found["x"] = np.hstack([found["x"], np.ones((400, 3))])  # which count for nothing
    for y in found["y"], found["y_pred"] + np.random.default_rng(1).standard_normal(400):
        report = report_of(found | {"y": y})
        assert (report.details.gram.item(), report.summary.doubts.item()) == (gram, doubts)


def test_beyond_half_of_the_rows_the_report_says_that_no_check_exists():
    with warned("many_covariates", r"250 covariates and 400 rows\. Beyond half.*no check"):
        assert "all rows" not in report_of(wide(width=250)).methods()


@pytest.mark.parametrize("limit", ["_MOST_LINES", "_MOST_ENTRIES"])
def test_a_basis_that_would_be_too_large_casts_doubt(limit, monkeypatch):
    monkeypatch.setattr(_all_rows, limit, 99)
    with warned("many_covariates", r"does not serve .*\b99\b"):
        assert gram_of(WIDE | {"clusters": np.arange(400) % 100}) == "damped"


def test_the_warning_describes_the_group_in_doubt_and_not_one_on_all_rows(monkeypatch):
    monkeypatch.setattr(_all_rows, "_MOST_ENTRIES", 2000)
    found = wide(rows=1200) | {"clusters": np.arange(1200) // 16 * 4 + np.arange(1200) % 4}
    with warned("many_covariates", r"does not serve clusters so large"):
        report = report_of(found, by=np.arange(1200) < 400)
    assert sorted(report.details.gram)[:2] == ["all rows", "damped"]


def test_a_category_and_its_dummies_in_any_form_agree():
    rng = np.random.default_rng(0)
    level, effects = rng.integers(120, size=400), rng.standard_normal(120)
    d = effects[level] + rng.standard_normal(400)
    found = WIDE | {"d": d, "y": d + effects[level] + rng.standard_normal(400)}
    found |= {"y_pred": effects[level], "d_pred": effects[level] / 2}
    dummies = np.eye(120)[level]
    forms = dummies, dummies[:, 1:], sparse.csr_matrix(dummies), pd.Categorical(level)
    first, *others = (row_of(found | {"x": x}) for x in forms)
    within = sm.OLS(found["y"], np.column_stack([d, dummies[:, np.unique(level)]])).fit()
    assert first.corrected_coef == pytest.approx(within.params[0], abs=within.bse[0] / 2)
    for row in others:
        assert (row.corrected_coef, row.corrected_se) == pytest.approx(
            (first.corrected_coef, first.corrected_se), rel=1e-5
        )


def test_the_levels_of_a_numeric_code_join_the_basis_if_there_is_room():
    for levels, doubts in (50, ""), (130, "basis_exhausted"):
        code = np.random.default_rng(1).permutation(400) % levels
        shift = 2 * np.random.default_rng(2).standard_normal(levels)[code]
        found = WIDE | {"y": WIDE["y"] + 2 * shift, "d": WIDE["d"] + shift}
        row = row_of(found | {"x": np.column_stack([WIDE["x"], code])})
        assert row.doubts == doubts
        assert doubts or row.corrected_lower < 1 < row.corrected_upper


FORMS = {
    "units": {"x": WIDE["x"] * np.logspace(-40, 40, 100)},
    "origins": {"x": WIDE["x"] + 1e6, "y": WIDE["y"] + 1e7, "y_pred": WIDE["y_pred"] + 1e7},
    "sparse": {"x": sparse.csr_matrix(WIDE["x"] + 1e4)},
    "redundant columns": {"x": np.hstack([WIDE["x"], WIDE["x"][:, :9] + WIDE["x"][:, 1:10]])},
    "equal weights": {"weights": np.full(400, 3.0)},
    "rows in another order": {key: values[::-1] for key, values in WIDE.items()},
    "one held-out sample": {
        "folds": np.zeros(400),
        "y_pred": 0 * WIDE["y"],
        "d_pred": 0 * WIDE["y"],
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_form_of_the_data_does_not_move_the_corrected_estimate(form):
    row, plain = row_of(WIDE | form), row_of(WIDE)
    assert (row.corrected_coef, row.corrected_se) == pytest.approx(
        (plain.corrected_coef, plain.corrected_se), abs=plain.corrected_se / 1000
    )


def test_a_treatment_that_many_covariates_determine_is_refused():
    found = wide(width=180)
    with pytest.raises(AfectError, match="predict the treatment perfectly"):
        report_of(found | {"d": found["x"].sum(axis=1)})


def drawn(rows=1600, width=90):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((rows, width)), rng.standard_normal((6, rows))
    lines, chances = dense_lines(x), rng.random((4, rows))
    frame = pd.DataFrame(x).add_prefix("x").assign(lines=lines, unit=np.arange(rows) // 4)
    frame = frame.assign(z0=lines + noise[0], z1=lines + noise[1], dose=lines + noise[2])
    frame = frame.assign(
        taken=frame.z0 + frame.z1 / 2 + noise[3], arm=1.0 * (chances[0] < expit(lines))
    )
    frame = frame.assign(
        rare=frame.arm * (chances[1] < 0.1), complied=frame.arm * (chances[2] < 0.8)
    )
    return frame.assign(seen=1.0 * (chances[3] < 0.8), base=lines + noise[4] / 2 + noise[3] / 4)


FRAME = drawn()
COLUMNS, X = [f"x{j}" for j in range(90)], FRAME.filter(regex="^x").to_numpy()


def fit(model, d, *learners, data=None, **options):
    table = dml.DoubleMLData(FRAME.assign(y=FRAME[d] + FRAME.base), "y", d, COLUMNS, **data or {})
    return seeded(lambda: getattr(dml, f"DoubleML{model}")(table, *learners, **options)).fit()


def econml(model, d, instruments=None, **options):
    given = {} if instruments is None else {"Z": FRAME[instruments]}
    y, made = FRAME[d] + FRAME.base, model(random_state=0, **options)
    return made.fit(y, FRAME[d], X=X[:, :1], W=X[:, 1:], cache_values=True, **given)


def selection():
    y = (FRAME.arm + FRAME.base) * FRAME.seen
    table = dml.data.DoubleMLSSMData(FRAME.assign(y=y), "y", "arm", COLUMNS, s_col="seen")
    return seeded(lambda: dml.DoubleMLSSM(table, RIDGE, LOGIT, LOGIT)).fit()


def event_study():
    waves = [
        FRAME.assign(id=FRAME.index, t=t, g=np.where(FRAME.arm, 2, np.inf), y=y)
        for t, y in ((1, FRAME.z0), (2, FRAME.z0 + FRAME.base + FRAME.arm))
    ]
    table = dml.data.DoubleMLPanelData(pd.concat(waves), "y", "g", "t", "id", COLUMNS)
    found = seeded(lambda: dml.did.DoubleMLDIDMulti(table, RIDGE, LOGIT)).fit()
    return diagnose(found, effects=found.aggregate("eventstudy"))


THREE, FOUR = [RIDGE] * 3, [RIDGE] * 4
IV_LEARNERS = dict.fromkeys(["model_y_xw", "model_t_xw", "model_z_xw"], RIDGE)
MODELS = {
    "repetitions": lambda: fit("PLR", "dose", RIDGE, RIDGE, n_rep=2),
    "IV-type": lambda: fit("PLR", "dose", *THREE, score="IV-type"),
    "clusters": lambda: fit("PLR", "dose", RIDGE, RIDGE, data={"cluster_cols": "unit"}),
    "groups": lambda: diagnose(fit("PLR", "dose", RIDGE, RIDGE), by=X[:, 0] > 0),
    "instruments": lambda: fit("PLIV", "taken", *THREE, data={"z_cols": ["z0", "z1"]}),
    "IV-type instrument": lambda: fit(
        "PLIV", "taken", *FOUR, data={"z_cols": "z0"}, score="IV-type"
    ),
    "ATE": lambda: fit("IRM", "arm", RIDGE, LOGIT, normalize_ipw=True),
    "weighted ATE": lambda: fit("IRM", "arm", RIDGE, LOGIT, weights=2 * expit(X[:, 5])),
    "trimmed": lambda: diagnose(fit("IRM", "arm", RIDGE, LOGIT), trim=0.35),
    "ATT": lambda: fit("IRM", "arm", RIDGE, LOGIT, score="ATTE"),
    "ATT of fewer rows than covariates": lambda: fit("IRM", "rare", RIDGE, LOGIT, score="ATTE"),
    "LATE": lambda: fit(
        "IIVM",
        "complied",
        RIDGE,
        LOGIT,
        LOGIT,
        data={"z_cols": "arm"},
        subgroups={"always_takers": False, "never_takers": True},
    ),
    "selection": selection,
    "event study": event_study,
    "LinearDML": lambda: econml(LinearDML, "dose", model_y=RIDGE, model_t=RIDGE),
    "LinearDRLearner": lambda: econml(
        LinearDRLearner, "arm", model_regression=RIDGE, model_propensity=LOGIT
    ),
    "OrthoIV": lambda: econml(OrthoIV, "taken", ["z0", "z1"], **IV_LEARNERS),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
@pytest.mark.filterwarnings("ignore::UserWarning:(doubleml|econml|sklearn)")
def test_each_score_is_corrected(make):
    report = found if isinstance(found := make(), Report) else diagnose(found)
    row = report.summary.iloc[0]
    assert set(report.details.gram) == {"all rows"}
    assert not report.summary.in_doubt.any()
    assert abs(row.corrected_coef - 1) < min(2.5 * row.corrected_se, row.coef - 1 - row.se)


UNSERVED = {
    "not linear in the effect": lambda: fit("PQ", "arm", LOGIT, LOGIT, n_folds=2),
    "itself a learner's prediction": lambda: econml(
        OrthoIV,
        "taken",
        ["z0"],
        projection=True,
        model_t_xwz=RIDGE,
        model_y_xw=RIDGE,
        model_t_xw=RIDGE,
    ),
}


@pytest.mark.parametrize("cause", UNSERVED)
def test_a_score_that_it_does_not_serve_stays_in_doubt(cause):
    with warned("many_covariates", cause):
        assert set(diagnose(UNSERVED[cause]()).details.gram) == {"damped"}


def test_levels_that_an_arm_lacks_widen_the_interval_by_their_share():
    rng, level = np.random.default_rng(0), np.arange(2000) // 20
    effects = rng.standard_normal(100)[level]
    found = {"x": np.eye(100)[level], "folds": rng.permutation(2000) % 4}
    found |= {"y0_pred": 0 * effects, "y1_pred": 1 + 0 * effects, "propensity": np.full(2000, 0.5)}
    d, noise = 1.0 * (np.arange(2000) % 2), rng.standard_normal(2000)
    whole, lacking = (
        row_of(found | {"d": given, "y": given + effects + noise})
        for given in (d, d * (level >= 10))
    )
    added = np.sqrt(lacking.corrected_se**2 - whole.corrected_se**2)
    assert added == pytest.approx(0.1 * effects.std(), rel=0.25)


def test_workers_do_not_change_the_numbers():
    found = fit("PLR", "dose", RIDGE, RIDGE, n_rep=2)
    one, two = (diagnose(found, by=X[:, 0] > 0, n_jobs=count).summary for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_scale_of_a_confounders_bias_is_rid_of_the_shrinkage():
    report = report_of(wide(rows=2000, width=400, learners=[Ridge(30_000)] * 2))
    bounds = report.sensitivity_analysis(cf_y=0.25, cf_d=0.2).iloc[0]
    assert (bounds.theta_upper - bounds.theta_lower) / 2 == pytest.approx(0.25, rel=0.07)


def test_a_fourth_order_test_keeps_the_basis_of_each_fold():
    with warned("many_covariates", "fourth_order"):
        assert ("d", "fourth_order") in report_of(WIDE, fourth_order=True).tests.index


def test_a_gain_that_lies_in_a_few_rows_is_kept():
    spike = 25.0 * np.isin(np.arange(400), [3, 50, 201])
    found = WIDE | {"d": WIDE["d"] + spike, "d_pred": WIDE["d_pred"] + spike}
    row = row_of(found | {"y": WIDE["y"] + 2 * spike, "y_pred": WIDE["y_pred"] + 2 * spike})
    assert row.corrected_coef == pytest.approx(row_of(WIDE).corrected_coef, abs=0.1)


@pytest.mark.parametrize("count", [8, 60, 600])
def test_with_clusters_sparse_dummies_give_what_dense_ones_give(count):
    rng = np.random.default_rng(0)
    level, clusters = rng.integers(150, size=1200), np.arange(1200) % count
    effects = rng.standard_normal(150)[level]
    d = effects + rng.standard_normal(1200)
    found = {"d": d, "y": d + effects + rng.standard_normal(1200), "clusters": clusters}
    found |= {"y_pred": effects, "d_pred": effects / 2, "folds": clusters % 2}
    thin, whole = (
        row_of(found | {"x": f(np.eye(150)[level])}) for f in (sparse.csr_matrix, np.array)
    )
    assert thin.corrected_lower < 1 < thin.corrected_upper < thin.coef
    assert (thin.corrected_coef, thin.corrected_se, thin.bias_se) == pytest.approx(
        (whole.corrected_coef, whole.corrected_se, whole.bias_se), rel=1e-5
    )
