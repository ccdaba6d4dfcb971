"""``trim=``: which rows are kept, and the effect on them."""

import re

import did_fits
import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, values
from codes import refused, warned
from crossfits import arm_arguments, report_of
from doubleml_fits import data, model, seeded, table
from econml.dr import LinearDRLearner
from econml_fits import draw, fitted
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import Report, diagnose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:doubleml")

RNG = np.random.default_rng(0)
FRAME = table(4000, bend=0.0).assign(side=lambda f: 1 * (f.c > 0))
FRAME["treated"] = 1 * (RNG.random(4000) < expit(3 * FRAME.a - 1))
EFFECTS = 1 + FRAME.a**2
FRAME["y_treated"] = EFFECTS * FRAME.treated + FRAME.a + RNG.normal(size=4000)


def chances(fit):
    return fit.predictions["ml_m"].mean(axis=1).ravel()


def assert_covers(report, truth):
    lower, upper = report.confint(0.999).to_numpy().T
    assert ((lower < truth) & (truth < upper)).all()
    assert not report.summary.in_doubt.any()


@pytest.mark.parametrize("repetitions", [1, 2])
@pytest.mark.parametrize("score", ["ATE", "ATTE"])
def test_the_effect_is_that_of_the_rows_within_the_trim(score, repetitions):
    fit = model("IRM", FRAME, score=score, n_rep=repetitions).fit()
    kept = (chances(fit) <= 0.9) & ((chances(fit) >= 0.1) | (score == "ATTE"))
    report = Report.from_dict(diagnose(fit, trim=0.1).to_dict())
    assert_covers(report, EFFECTS[kept & ((FRAME.treated == 1) | (score == "ATE"))].mean())
    scores = -fit.psi_elements["psi_b"][kept].sum(axis=0) / fit.psi_elements["psi_a"][kept].sum(
        axis=0
    )
    assert report.summary.coef.item() == pytest.approx(np.median(scores))
    assert (report.details.rows.item(), report.settings["trim"]) == (kept.sum(), 0.1)
    where = "lies in [0.1, 0.9]" if score == "ATE" else "is at most 0.9"
    for text in (str(report), report.methods(), report._repr_html_()):
        assert f"propensity {where}, which kept {kept.sum():,} of 4,000 rows" in text


@pytest.mark.parametrize("score", ["ATE", "ATTE"])
@pytest.mark.parametrize("steepness", [0.2, 3, 12])
@pytest.mark.ignoring("overlap")
def test_auto_has_the_least_variance_of_all_thresholds(score, steepness):
    frame = FRAME.assign(
        treated=1 * (np.random.default_rng(1).random(4000) < expit(steepness * FRAME.a))
    )
    fit = model("IRM", frame, score=score).fit()
    e = chances(fit) if score == "ATE" else chances(fit)[frame.treated == 1]
    margins, shares = (
        (np.minimum(e, 1 - e), 1 / (e * (1 - e))) if score == "ATE" else (1 - e, 1 / (1 - e))
    )

    def variance(trim):
        return shares[margins >= trim].mean() / np.sum(margins >= trim)

    found = diagnose(fit, trim="auto").settings["trim"]
    assert variance(found) == pytest.approx(min(map(variance, np.unique(margins))))
    assert (found == 0) == (steepness < 1)


@pytest.mark.parametrize("score", ["ATE", "ATTE"])
def test_a_doubt_ends_with_the_call_that_answers_it(score):
    frame = FRAME.assign(treated=1 * (np.random.default_rng(1).random(4000) < expit(5 * FRAME.a)))
    fit = model("IRM", frame, score=score).fit()
    with warned("overlap") as caught:
        diagnose(fit)
    call = re.search(r"`(diagnose\(fit, trim=[\d.]+\))`\.$", str(caught[0].message))[1]
    assert not eval(call, {"diagnose": diagnose, "fit": fit}).summary.in_doubt.any()


def test_where_no_trim_answers_a_better_learner_does():
    rng = np.random.default_rng(1)
    frame = FRAME.assign(treated=1 * (rng.random(4000) < 0.5) * (FRAME.b.abs() < 1.3))
    frame["square"] = frame.b**2

    def report(covariates, **options):
        learners = LinearRegression(), LogisticRegression()
        fit = seeded(dml.DoubleMLIRM, data(frame, "treated", x=covariates), *learners).fit()
        return diagnose(fit, **options)

    calls = [lambda: report(["a", "b"]), lambda: report(["a", "square"], trim=0.3)]
    assert_followed('more flexible propensity learner, and call `diagnose.fit, trim="auto"', calls)


@pytest.mark.ignoring("overlap")
def test_rows_at_the_clip_lie_beyond_any_trim_under_it():
    fit = model("IRM", FRAME).fit()
    report = diagnose(fit, trim=0.001)
    assert report.settings["trim"] == 0.01
    assert report.details.rows.item() == np.sum(np.abs(chances(fit) - 0.5) < 0.49 - 1e-9) < 4000


@pytest.mark.parametrize("route", ["by", "gate", "cate"])
def test_groups_and_curves_are_those_of_the_kept_rows(route):
    fit = model("IRM", FRAME).fit()
    kept, dummies = np.abs(chances(fit) - 0.5) <= 0.4, pd.get_dummies(FRAME.side)
    asked = {"by": FRAME.side} if route == "by" else {"effects": fit.gate(dummies)}
    truth = EFFECTS[kept].groupby(FRAME.side).mean().to_numpy()
    if route == "cate":
        basis = pd.DataFrame({"one": 1.0, "a": FRAME.a})
        asked, truth = (
            {"effects": fit.cate(basis)},
            np.polyfit(FRAME.a[kept], EFFECTS[kept], 1)[::-1],
        )
    report = diagnose(fit, trim=0.1, **asked)
    assert_covers(report, truth)
    assert report.details.rows.sum() == kept.sum() * (2 if route == "cate" else 1)


def test_the_levels_of_a_treatment_share_one_population():
    frame = FRAME.assign(treated=FRAME.treated * (1 + (FRAME.d2 > 0)))
    fit = model("APOS", frame, treatment_levels=[0, 1, 2]).fit()
    kept = np.min([chances(level) for level in fit.modellist], axis=0) >= 0.1
    assert diagnose(fit, trim=0.1).details.rows.tolist() == [kept.sum()] * 3


def test_a_partially_linear_model_of_a_binary_treatment_is_trimmed():
    learners = LinearRegression(), LogisticRegression()
    fit = seeded(dml.DoubleMLPLR, data(FRAME, "treated"), *learners).fit()
    kept, e = np.abs(chances(fit) - 0.5) <= 0.3, expit(3 * FRAME.a - 1)
    assert_covers(diagnose(fit, trim=0.2), np.average(EFFECTS[kept], weights=(e * (1 - e))[kept]))


def test_an_event_study_sums_the_trimmed_cells():
    fit = did_fits.multi(did_fits.panel(1200)).fit()
    report = diagnose(fit, effects=fit.aggregate("eventstudy"), trim=0.4)
    assert_covers(report, [0, 0, 1, 1, 1])
    assert (
        report.summary.coef != diagnose(fit, effects=fit.aggregate("eventstudy")).summary.coef
    ).all()
    assert "of each effect's rows" in str(report)
    assert "Pre-trends" in str(report)


def test_a_final_stage_gives_way_to_the_average_of_the_kept_rows():
    report = diagnose(fitted(draw(2000, slope=0.0, levels=2), LinearDRLearner), trim=0.4)
    assert report.summary.index.tolist() == ["T0_1"]
    assert report.details.rows.item() < 1900
    assert_covers(report, 0.5)


def test_a_single_split_keeps_its_training_rows():
    given = arm_arguments(1200) | {
        "folds": 0,
        "train": {k: arm_arguments(seed=1)[k] for k in "xyd"},
    }
    assert not report_of(given, trim=0.3).notes


@pytest.mark.parametrize("trim", [0.5, -0.1, np.nan, True, "crump", [0.1, 0.9]], ids=repr)
def test_a_trim_out_of_range_is_refused(trim):
    calls = values(lambda trim: report_of(arm_arguments(), trim=trim), "trim", trim, "auto", 0.1, 0)
    assert_followed("out of range. Pass 'auto', or", calls)


@pytest.mark.parametrize("trim", [0.498, 0.4999999])
def test_a_trim_that_empties_an_arm_is_refused_and_attaches_nothing(trim):
    fit = model("IRM", FRAME).fit()
    with refused("untested", "Pass a smaller `trim`"):
        diagnose(fit, trim=trim)
    assert not hasattr(fit, "afect_report")


def test_models_without_a_propensity_to_trim_are_refused_with_a_route_that_works():
    calls = values(lambda trim: diagnose(model("PLR", FRAME).fit(), trim=trim), "trim", 0.1, None)
    assert_followed("`trim` needs a propensity.*DoubleMLPLR", calls)

    def quantile(frame, **options):
        logit = LogisticRegression()
        return diagnose(
            seeded(dml.DoubleMLPQ, data(frame, "treated"), logit, logit).fit(), **options
        )

    calls = [
        lambda: quantile(FRAME, trim=0.1),
        lambda: quantile(FRAME[(FRAME.a - 1 / 3).abs() < 0.6]),
    ]
    assert_followed("Drop the rows with extreme propensities", calls)


def test_a_sum_goes_untested_where_the_trim_empties_one_of_its_cells():
    frame = did_fits.panel(3000)
    frame = frame[(frame.g == 3) | (frame.id % 8 == 0)]
    fit = did_fits.multi(frame).fit()
    report = diagnose(fit, effects=fit.aggregate("group"), trim=0.45)
    assert report.summary.doubts.tolist() == ["untested", "", "untested"]
    assert report.tidy().estimate.isna().tolist() == [True, False, True]
    assert not re.search(r"\bnan\b", str(Report.from_dict(report.to_dict())) + report.methods())
