"""Arguments that are easily misread, and numbers at the ends of what a double holds."""

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from crossfits import arguments, arm_arguments, report_of, row_of
from doubleml_fits import data, model, seeded, table
from econml.dml import CausalForestDML
from econml_fits import draw, fitted
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import Report, diagnose

PLAIN, ARMS = arguments(300), arm_arguments(300)
FIRST = np.arange(300) == 0


@pytest.mark.parametrize("folds", [5, "fold"])
def test_one_label_that_may_be_a_count_or_a_name_is_pointed_out(folds):
    with warned("single_fold", "pass folds=0"):
        slip = report_of(PLAIN | {"folds": folds})
    pd.testing.assert_frame_equal(slip.summary, report_of(PLAIN | {"folds": 0}).summary)
    with warned("single_fold"):
        diagnose(model("PLR", table(300)).fit(), folds=folds)


def test_predictions_that_vary_without_covariates_are_in_doubt():
    with warned("covariates_unavailable", "as `x`"):
        assert row_of(PLAIN | {"x": None}).doubts == "covariates_unavailable"
    assert not row_of(PLAIN).in_doubt
    means = {f"{key}_pred": PLAIN[key].mean() + PLAIN["folds"] / 100 for key in "yd"}
    assert not row_of(PLAIN | means | {"x": None}).in_doubt


def extreme(size):
    return {
        "propensity": ARMS | {"propensity": np.where(FIRST, 1 / size, 0.5)},
        "y_pred": PLAIN | {"y_pred": size * FIRST},
        "d_pred": PLAIN | {"d_pred": size * FIRST},
        "y": PLAIN | {"y": size * PLAIN["y"]},
        "treatment": PLAIN | {key: PLAIN[key] / size for key in ("d", "d_pred")},
        "weights": PLAIN | {"weights": 1 + size * FIRST},
        "coef": PLAIN | {"coef": size, "se": 1},
        "se": PLAIN | {"coef": 0.5, "se": 1 / size},
    }


@pytest.mark.filterwarnings("ignore::afect_doubleml.AfectWarning")
@pytest.mark.parametrize("name", extreme(1.0))
def test_an_extreme_value_gives_a_whole_report_or_is_refused_by_name(name):
    report = report_of(extreme(1e58)[name])
    assert str(Report.from_dict(report.to_dict())) == str(report)
    for size in (1e62, 1e300):
        with refused("invalid_input", name):
            report_of(extreme(size)[name])


def test_an_outcome_whose_square_underflows_is_refused_for_that():
    def scaled(size):
        return PLAIN | {key: size * PLAIN[key] for key in ("y", "y_pred")}

    np.testing.assert_allclose(
        report_of(scaled(1e-100)).confint() * 1e100, report_of(PLAIN).confint(), rtol=1e-6
    )
    with refused("invalid_input", "outcome varies by only"):
        report_of(scaled(1e-170))


@pytest.mark.parametrize("threshold", [{"delta": 1e300}, {"alpha": 1e-17}, {"alpha": 1e-300}])
def test_an_extreme_threshold_gives_a_whole_report(threshold):
    report = report_of(PLAIN, **threshold)
    assert report.summary.finding.iloc[0] != "biased"
    assert "<svg" in report.to_html() or "<img" in report.to_html()
    assert str(Report.from_dict(report.to_dict())) == str(report)


DAYS = pd.Series(pd.to_datetime(np.round(400 * PLAIN["x"][:, 0]) + 15_000, unit="D"))
TIMES = {
    "dates": DAYS.dt.date,
    "periods": DAYS.dt.to_period("D"),
    "timestamps as objects": DAYS.dt.tz_localize("UTC").astype(object),
    "durations as objects": (DAYS - DAYS.min()).astype(object),
    "times of day": (pd.Timestamp(0) + (DAYS - DAYS.min()) / 8640).dt.time,
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_of_any_type_are_numbers(kind):
    def corrected(column):
        column = column.where(np.arange(300) > 3)
        x = pd.DataFrame(PLAIN["x"][:, 1:]).assign(when=column)
        return row_of(PLAIN | {"x": x}).corrected_coef

    assert corrected(TIMES[kind]) == pytest.approx(corrected(DAYS), rel=1e-6)


def test_names_lose_the_rounding_errors_of_arithmetic():
    frame, logit, third = table(600), LogisticRegression(), 0.1 + 0.2
    quantiles = seeded(dml.DoubleMLQTE, data(frame, "treated"), logit, logit, [third], n_folds=2)
    assert diagnose(quantiles.fit()).summary.index.tolist() == ["0.3"]
    by = np.where(frame.a > 0, 0.3, 0.7).astype(np.float32)
    names = diagnose(model("PLR", frame).fit(), by=by).summary.index
    assert [name.rpartition("=")[2] for name in names] == ["0.3", "0.7"]


@pytest.mark.skipif(not hasattr(dml, "DoubleMLLPLR"), reason="added in DoubleML 0.11")
def test_the_logistic_models_own_learners_are_not_called_external():
    frame = table(600).assign(y_d=lambda frame: 1 * (frame.y_d > 0))

    def unfitted():
        line = LinearRegression()
        return seeded(dml.DoubleMLLPLR, data(frame), LogisticRegression(), line, line)

    source = unfitted().fit()
    assert not any("external" in note for note in diagnose(source).notes)
    made = {key: values[:, :, 0] for key, values in source.predictions.items() if "ml_M" in key}
    fit = unfitted().fit(external_predictions={"d": made})
    assert any("of ml_M are external" in note for note in diagnose(fit).notes)


def test_a_level_that_is_not_compared_has_no_say_in_the_overlap():
    given = draw(1200, levels=3, slope=0.0)
    fit = fitted(given, CausalForestDML, discrete_treatment=True, n_estimators=40, n_jobs=1)
    with np.errstate(invalid="raise"):
        report = diagnose(fit, by=given["X"][:, 0] > 0)
    assert (report.details["effective_share"] > 0.2).all()
