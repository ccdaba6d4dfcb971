"""What the manual says of all DoubleML models, checked against each of them."""

import copy

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import refused
from doubleml_fits import COVARIATES, fold_labels, model, seeded, selection_model, table
from sklearn.linear_model import Lasso, LinearRegression

from afect_doubleml import diagnose

ROWS = 600
KINDS = ["PLR", "PLPR", "PLIV", "IRM", "APO", "APOS", "IIVM", "SSM"]
# DoubleML itself lacks these.
NO_CLUSTERS, NO_EXTERNAL = {"APOS"}, {"SSM"}


def unfitted(kind, frame=None, **options):
    frame = table(ROWS) if frame is None else frame
    options = {"n_folds": 2, **options}
    if kind == "SSM":
        return selection_model(frame, **options)
    if kind == "PLPR":
        if not hasattr(dml, "DoubleMLPLPR"):
            pytest.skip("added in DoubleML 0.11")
        options.pop("clusters", None)
        frame = frame.assign(unit=np.arange(ROWS) // 5, time=np.arange(ROWS) % 5)
        data = dml.DoubleMLPanelData(
            frame, "y_d", "d", "time", "unit", COVARIATES, static_panel=True
        )
        line = LinearRegression()
        return seeded(dml.DoubleMLPLPR, data, line, line, approach="cre_general", **options)
    levels = {"APO": {"treatment_level": 1}, "APOS": {"treatment_levels": [0, 1]}}
    return model(kind, frame, **levels.get(kind, {}), **options)


def summary(fit, **options):
    return diagnose(fit, **options).summary


@pytest.mark.parametrize("kind", KINDS)
def test_repetitions_and_clusters_keep_the_fits_own_numbers(kind):
    clusters = None if kind in NO_CLUSTERS else "unit"
    fit = unfitted(kind, n_rep=2, clusters=clusters).fit(store_models=True)
    report = diagnose(fit)
    np.testing.assert_array_equal(report.summary[["coef", "se"]].T, [fit.coef, fit.se])
    tests = set(report.tests.index.get_level_values(-1))
    assert {"effect", "cauchy_schwarz"} <= tests
    assert ({"covariance", "variance"} <= tests) == (kind in ("PLR", "PLPR"))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in NO_EXTERNAL])
def test_external_predictions_give_the_same_report_with_a_note(kind):
    source = unfitted(kind).fit()

    def predictions(fit):
        return {name: values[:, :, 0] for name, values in fit.predictions.items()}

    if kind == "APOS":
        external = {part.treatment_level: predictions(part) for part in source.modellist}
    else:
        external = {source.summary.index[0]: predictions(source)}
    report = diagnose(unfitted(kind).fit(external_predictions=external))
    assert sum("external" in note for note in report.notes) == 1
    assert not any(
        "external" in note for note in diagnose(unfitted(kind).fit(store_models=True)).notes
    )
    pd.testing.assert_frame_equal(report.summary, summary(source), rtol=1e-7)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "PLR"])
def test_a_fit_without_predictions_is_refused_until_it_stores_them(kind):
    fit = unfitted(kind).fit(store_predictions=False)
    with refused("refit_needed", "store_predictions=True"):
        diagnose(fit)
    assert np.isfinite(summary(fit.fit(store_predictions=True)).bias).all()


@pytest.mark.parametrize("kind", ["PLR", "PLIV", "IRM", "APO", "IIVM", "SSM"])
def test_stored_models_reveal_splits_drawn_after_the_fit(kind):
    fit = unfitted(kind).fit(store_models=True).draw_sample_splitting()
    with refused("stale_fit", "store_models=True"):
        diagnose(fit)
    assert np.isfinite(summary(fit.fit(store_models=True)).bias).all()


@pytest.mark.parametrize("kind", KINDS)
def test_units_and_origins_leave_the_verdict_alone(kind):
    frame = table(ROWS)
    moved = frame.assign(**{name: 1e4 * frame[name] + 1e6 for name in frame.filter(like="y_")})
    first, second = summary(unfitted(kind, frame).fit()), summary(unfitted(kind, moved).fit())
    np.testing.assert_allclose(second.bias, 1e4 * first.bias, rtol=1e-4)
    np.testing.assert_allclose(second.bias_se, 1e4 * first.bias_se, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_narrow_types_are_read_as_numbers(kind):
    frame = table(ROWS)
    narrow = frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32"))
    narrow = narrow.astype({"treated": "int8", "taken": "int8"})
    first, second = summary(unfitted(kind, frame).fit()), summary(unfitted(kind, narrow).fit())
    np.testing.assert_allclose(second.bias, first.bias, atol=0.01 * first.se.min())


@pytest.mark.parametrize(
    ("kind", "score", "dtype"),
    [
        ("IRM", "ATE", "uint8"),
        ("IRM", "ATE", "float16"),
        ("IRM", "ATTE", "bool"),
        ("IRM", "ATTE", "float16"),
        ("APO", "APO", "int8"),
    ],
)
def test_weights_of_a_narrow_type(kind, score, dtype):
    frame = table(ROWS).astype({"treated": "int8"})
    weights = (frame.c > -1).to_numpy() * (1 if score == "ATTE" else 100)
    fits = [
        unfitted(kind, frame, score=score, weights=weights.astype(each)).fit()
        for each in (float, dtype)
    ]
    wide, narrow = map(summary, fits)
    np.testing.assert_allclose(narrow.bias, wide.bias, rtol=2e-3)


def unset_clusters(fit):
    fit._dml_data.cluster_cols = None


def other_clusters(fit):
    fit._dml_data.cluster_cols = "half"


def an_instrument(fit):
    fit._dml_data.z_cols = "z"


@pytest.mark.skipif(dml.__version__.startswith("0.10."), reason="clusters had a class of their own")
@pytest.mark.parametrize(
    ("clusters", "change"),
    [
        ("unit", unset_clusters),
        ("unit", other_clusters),
        ("unit", lambda fit: fit.draw_sample_splitting()),
        (None, other_clusters),
        (None, an_instrument),
    ],
)
def test_changes_after_the_fit_that_do_not_reach_the_report(clusters, change):
    fit = unfitted("PLR", table(ROWS).assign(half=np.arange(ROWS) % 40), clusters=clusters).fit()
    before = summary(fit)
    change(fit)
    pd.testing.assert_frame_equal(summary(fit), before)


@pytest.mark.parametrize(
    ("kind", "role", "value"),
    [
        ("PLR", "y_col", "y_taken"),
        ("PLR", "d_cols", ["d2"]),
        ("PLR", "d_cols", ["d", "d2"]),
        ("PLIV", "z_cols", None),
        ("PLIV", "z_cols", ["z2"]),
        ("PLIV", "z_cols", ["z", "z2"]),
        ("IIVM", "z_cols", None),
        ("APO", "y_col", "y_d"),
        ("SSM", "s_col", "taken"),
    ],
)
def test_a_changed_role_is_refused_until_it_is_undone(kind, role, value):
    fit = unfitted(kind).fit()
    fitted = copy.copy(getattr(fit._dml_data, role))
    setattr(fit._dml_data, role, value)
    with refused("stale_fit"):
        diagnose(fit)
    setattr(fit._dml_data, role, fitted)
    assert summary(fit).coef.iloc[0] == fit.coef[0]


def other_parameters(fit):
    return fit.set_ml_nuisance_params("ml_l", "d", {"alpha": 0.01}).fit()


def other_folds(fit):
    return fit.set_sample_splitting(unfitted("PLR", n_folds=3).smpls).fit()


def external(fit):
    predicted = 0.5 * fit.predictions["ml_l"][:, :, 0]
    return fit.fit(external_predictions={"d": {"ml_l": predicted}})


@pytest.mark.parametrize("refit", [other_parameters, other_folds, external])
def test_models_left_from_an_earlier_fit_are_ignored(refit):
    stale, fresh = (
        refit(unfitted("PLR", learner=Lasso(0.3)).fit(store_models=store))
        for store in (True, False)
    )
    assert stale.models is not None
    pd.testing.assert_frame_equal(summary(stale), summary(fresh))


def test_a_subclass_with_a_mixin_first_is_read_as_its_model():
    class Logged:
        pass

    class Mine(Logged, dml.DoubleMLPLR):
        pass

    plain, line = unfitted("PLR").fit(), LinearRegression()
    mine = seeded(Mine, plain._dml_data, line, line, n_folds=2).fit()
    pd.testing.assert_frame_equal(summary(mine), summary(plain, folds=fold_labels(plain)))
