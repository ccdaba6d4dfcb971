import doubleml as dml
import numpy as np
import pytest
from codes import refused
from doubleml_fits import data, model, seeded, table
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import AfectError, diagnose


def uncrossed():
    rows = np.arange(1500)
    return model("PLR").set_sample_splitting((rows, rows)).fit()


def refitted_without_predictions():
    return model("PLR").fit().draw_sample_splitting().fit(store_predictions=False)


def edited_predictions():
    fit = model("IRM").fit()
    fit.predictions["ml_g0"][:10] += 1
    return fit


def resorted_covariates():
    frame = table()
    fit = model("PLR", frame).fit()
    frame.sort_values("a", inplace=True)
    fit._dml_data.x_cols = ["a", "b"]
    return fit


def splits_set_after_the_fit():
    fit = model("PLR").fit()
    return fit.set_sample_splitting(fit.smpls)


def custom_score():
    def score(y, d, l_hat, m_hat, g_hat, smpls):
        return -((d - m_hat) ** 2), (d - m_hat) * (y - l_hat)

    return model("PLR", score=score).fit()


def learned_instrument():
    found = data(table(), "d_iv", ["z", "z2"])
    return seeded(dml.DoubleMLPLIV._partialZ, found, LinearRegression()).fit()


def tail_mean():
    return dml.DoubleMLCVAR(data(table(), "treated"), LinearRegression(), LogisticRegression())


def two_way():
    frame = table().assign(unit=np.arange(1500) // 30, time=np.arange(1500) % 30)
    return model("PLR", frame, clusters=["unit", "time"], n_folds=2).fit()


# The fit, its code, and what the message must name to tell it from others with that code.
CASES = {
    "unfitted": (lambda: model("PLR"), "not_fitted", None),
    "unfitted levels": (lambda: model("APOS", treatment_levels=[0, 1]), "not_fitted", None),
    "no cross-fitting": (uncrossed, "refit_needed", "folds"),
    "refitted": (refitted_without_predictions, "stale_fit", "store_predictions=True"),
    "edited": (edited_predictions, "stale_fit", None),
    "resorted": (resorted_covariates, "stale_fit", None),
    "splits set": (splits_set_after_the_fit, "stale_fit", "splits"),
    "splits drawn": (
        lambda: model("PLR").fit(store_models=True).draw_sample_splitting(),
        "stale_fit",
        "splits",
    ),
    "arm splits drawn": (
        lambda: model("IRM").fit(store_models=True).draw_sample_splitting(),
        "stale_fit",
        "splits",
    ),
    "no predictions": (
        lambda: model("IRM").fit(store_predictions=False),
        "refit_needed",
        "store_predictions=True",
    ),
    "custom score": (custom_score, "unsupported", "score"),
    "partial z": (learned_instrument, "unsupported", "partialZ"),
    "normalised late": (
        lambda: model("IIVM", normalize_ipw=True).fit(),
        "unsupported",
        "normalize_ipw=False",
    ),
    "tail mean": (tail_mean, "unsupported", "DoubleMLCVAR.*DoubleMLPLR"),
    "two-way": (two_way, "unsupported", "clusters"),
    "small folds": (lambda: model("PLR", table(40)).fit(), "too_few_rows", "folds"),
    "linear treatment": (
        lambda: model("PLR", table().assign(d=lambda f: f.a - f.b)).fit(),
        "not_identified",
        None,
    ),
    "treatment that the basis predicts": (
        lambda: model("PLR", table().assign(d=lambda f: f.a * f.b)).fit(),
        "not_identified",
        "treatment",
    ),
}


@pytest.mark.parametrize(("make", "code", "naming"), CASES.values(), ids=CASES)
def test_a_refusal_names_the_cause_and_attaches_nothing(make, code, naming):
    fit = make()
    with refused(code, naming):
        diagnose(fit)
    assert not hasattr(fit, "afect_report")


def test_data_is_not_a_fit():
    with pytest.raises(TypeError, match="Supported: DoubleMLPLR"):
        diagnose(data(table()))


def test_options_for_other_fits_are_refused():
    fit = model("PLR", n_rep=2).fit()
    with pytest.raises(AfectError, match="only for EconML"):
        diagnose(fit, data={})
    with pytest.raises(AfectError, match="one column of fold labels per repetition"):
        diagnose(fit, folds=np.arange(1500) % 5)


def test_a_derived_object_alone_is_shown_the_call_that_tests_it():
    levels = model("APOS", treatment_levels=[0, 1]).fit()
    groups = (table()[["a"]] > 0).astype(str)
    for derived in (model("IRM").fit().gate(groups), levels.causal_contrast(0)):
        with pytest.raises(AfectError, match=r"diagnose\(fit, effects=fit\."):
            diagnose(derived)
