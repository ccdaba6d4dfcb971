"""What cannot be diagnosed is refused by name, and a refit is noticed."""

import importlib
import inspect
import pickle

import numpy as np
import pytest
from codes import refused
from econml._cate_estimator import BaseCateEstimator, StatsModelsCateEstimatorMixin
from econml.dml import DML, LinearDML
from econml.iv.dml import DMLIV
from econml.sklearn_extensions.linear_model import StatsModelsLinearRegression
from econml_fits import draw, estimator, fitted, one_of_each, record_of
from sklearn.linear_model import LinearRegression, Ridge

from afect_doubleml import AfectError, diagnose

SUPPORTED = {"LinearDML", "DML", "SparseLinearDML", "KernelDML", "NonParamDML", "CausalForestDML"}
SUPPORTED |= {"OrthoIV", "DRLearner", "LinearDRLearner", "SparseLinearDRLearner", "ForestDRLearner"}
MODULES = ["dml", "dr", "iv.dml", "iv.dr", "iv.sieve", "metalearners", "orf", "panel.dml"]


def public_estimators():
    for name in MODULES:
        module = importlib.import_module(f"econml.{name}")
        for cls in (getattr(module, member) for member in module.__all__):
            if inspect.isclass(cls) and issubclass(cls, BaseCateEstimator):
                yield cls


@pytest.mark.parametrize("cls", list(public_estimators()), ids=lambda cls: cls.__name__)
def test_every_class_is_supported_or_refused_by_name(cls):
    with refused("not_fitted" if cls.__name__ in SUPPORTED else "unsupported", cls.__name__):
        record_of(object.__new__(cls))


def test_a_fitted_lookalike_of_ortho_iv_is_refused():
    learners = dict.fromkeys(["model_y_xw", "model_t_xw", "model_t_xwz"], LinearRegression())
    fit = DMLIV(**learners).fit(**draw(instruments=1), cache_values=True)
    with refused("unsupported", "OrthoIV"):
        diagnose(fit)
    assert not hasattr(fit, "afect_report")


def test_a_subclass_is_read_as_its_parent():
    class Mine(LinearDML):
        pass

    fit = fitted(draw(), Mine)
    assert record_of(fit).host.coef == pytest.approx(fit.ate())


def test_a_mixin_before_the_parent_is_passed_over():
    class Mine(StatsModelsCateEstimatorMixin, DML):
        pass

    data = draw(slope=0.3)
    fit = fitted(data, Mine, model_final=StatsModelsLinearRegression(fit_intercept=False))
    assert record_of(fit).host.se[0] == pytest.approx(fit.ate_inference(data["X"]).stderr_mean)


def test_a_subclass_with_another_final_stage_has_a_stand_in():
    class Shrunk(LinearDML):
        def _gen_model_final(self):
            return Ridge(100.0, fit_intercept=False)

    assert record_of(estimator(Shrunk).fit(**draw(), cache_values=True, inference=None)).stand_in


@pytest.mark.parametrize(("cls", "data"), one_of_each(), ids=["DML", "IV", "DR"])
def test_a_refit_that_failed_is_refused(cls, data):
    fit = fitted(data, cls)
    with pytest.raises(ValueError, match="NaN"):
        fit.fit(**{**data, "Y": np.full(400, np.nan)})
    with refused("not_fitted"):
        record_of(fit)


def test_collinear_treatments_are_refused():
    data = draw()
    data["T"] = np.column_stack([data["T"], 2 * data["T"] + data["W"][:, 0]])
    with refused("not_identified"):
        record_of(fitted(data))


def test_more_coefficients_than_rows_are_refused():
    data = {**draw(60), "X": np.random.default_rng(1).normal(size=(60, 80))}
    with pytest.raises(AfectError, match=r"81 coefficients.*moved to W"):
        record_of(fitted(data))


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(("cls", "data"), one_of_each(), ids=["DML", "IV", "DR"])
def test_a_report_describes_its_fit_until_a_refit(cls, data, cache):
    fit = fitted(data, cls, cache=cache)
    report = diagnose(fit, data=data)
    assert fit.afect_report is report
    assert report.describes(fit)
    assert report.describes(pickle.loads(pickle.dumps(fit)))
    other = estimator(cls, random_state=2).fit(**data, cache_values=cache)
    assert not report.describes(other)
    assert not report.describes(fit.fit(**data, cache_values=cache))


def test_refitting_the_final_stage_is_followed():
    data = draw(slope=0.3)
    data["X"] += 1
    fit = fitted(data)
    report = diagnose(fit)
    fit.fit_cate_intercept = False
    fit.refit_final()
    assert not report.describes(fit)
    record = record_of(fit)
    assert record.names == ("T0", "T0: X0")
    np.testing.assert_allclose(record.host.coef, [fit.ate(data["X"]), *fit.coef_])
