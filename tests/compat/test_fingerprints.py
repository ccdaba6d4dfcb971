"""A report that version 0.1 stored still knows its fit."""

import hashlib
import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fingerprint_tables import CODES, crossfit_of, tables
from report_fits import doubleml_fit, report_of
from store_sample import calls

from afect_doubleml import Report, register_adapter
from afect_doubleml.hosts import adapt, fingerprint_of
from afect_doubleml.hosts._digest import digest, record_parts

# What fingerprint_tables.py prints under version 0.1.0. Dates are named differently from pandas 3.
DAYS = ("63b45c15826edf76de11764f9e62ec53", "4f0d66aada5f9a1c0c411bd85a1427e5")
RELEASED = {
    "integers": "1ce7bf5c5a06cb82f64347bbe82eaadf",
    "integers with gaps": "65c758acb4fef6024c854f1681dc7b7b",
    "floats": "7b3d4c34affa25447977830b54e421fa",
    "booleans": "7e43fa85265407d1b5af7d92c9162ec5",
    "digits": "1ce7bf5c5a06cb82f64347bbe82eaadf",
    "words with gaps": "77bedba511b435ec474eb70ee07ab6f7",
    "ranges": "203ef0eb18e5b1a954b533eee295d271",
    "days": DAYS[int(pd.__version__.split(".")[0]) >= 3],
    "date objects": "bb22e0326f7d9d874a2cf2e4bb95727e",
    "periods": "eeeb4333633461c756b538d73fe9f98a",
    "dates in an array": "f332b4299450e336c4e59a991d60d9da",
    "beside text": "5bf361943904694d73094d3618c875c2",
    "series": "c9587d68a9f86a5c432be6624ff3eeea",
    "unnamed series": "bced4601599ec7c1a0375c2136e69bd2",
    "bare": "bced4601599ec7c1a0375c2136e69bd2",
    "polars": "c9587d68a9f86a5c432be6624ff3eeea",
    "plain": "c9587d68a9f86a5c432be6624ff3eeea",
}


class PlugIn:
    def __init__(self, crossfit):
        self.crossfit = crossfit


register_adapter(PlugIn, lambda fit: iter([fit.crossfit]))


def stored_report(fingerprint):
    return Report.from_dict(report_of("quiet").to_dict() | {"fingerprint": fingerprint})


@pytest.fixture(scope="module")
def released_fits():
    sample = Path(__file__).with_name("format_1.pickle.xz")
    return pickle.loads(lzma.decompress(sample.read_bytes()))["crossfits"]


@pytest.mark.parametrize("kind", tables())
def test_covariates_of_every_type_keep_their_fingerprint(kind):
    report, fit = stored_report(RELEASED[kind]), crossfit_of(tables()[kind])
    for found in (fit, PlugIn(fit)):
        assert report.describes(found)
        assert report.describes(pickle.loads(pickle.dumps(found, protocol=0)))


def test_other_categories_are_another_fit():
    changed = tables()["integers"].assign(site=np.roll(CODES, 1)).astype({"site": "category"})
    assert not stored_report(RELEASED["integers"]).describes(crossfit_of(changed))


@pytest.mark.parametrize("kind", calls())
def test_a_released_report_describes_its_crossfit_rebuilt_or_held(released_fits, kind):
    (constructor, given), loaded = calls()[kind], released_fits[kind]
    assert loaded.afect_report.describes(PlugIn(loaded))
    if kind != "two instruments":  # whose index has the last bits of the machine's LAPACK
        assert loaded.afect_report.describes(constructor(**given))


def of_results(*arrays):
    text = "".join(" ".join(format(v, ".9e") for v in np.ravel(array)) for array in arrays)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def test_a_doubleml_fit_is_known_by_its_results():
    fit = doubleml_fit(("price", "size"))
    assert stored_report(of_results(fit.all_coef, fit.all_se)).describes(fit)


@pytest.fixture(scope="module")
def forest_estimate():
    import dowhy
    import pandas as pd
    from sklearn.linear_model import LinearRegression, LogisticRegression

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["y", "w", "x"])
    frame["t"] = rng.integers(2, size=200)
    model = dowhy.CausalModel(frame, "t", "y", common_causes=["w"], effect_modifiers=["x"])
    estimand = model.identify_effect(proceed_when_unidentifiable=True)
    shared = {"model_y": LinearRegression(), "model_t": LogisticRegression(), "n_jobs": 1}
    shared |= {"discrete_treatment": True, "n_estimators": 80}

    def estimate(drate=True, seed=0, **question):
        options = shared | {"drate": drate, "random_state": seed}
        return model.estimate_effect(
            estimand,
            method_name="backdoor.econml.dml.CausalForestDML",
            method_params={"init_params": options, "fit_params": {"cache_values": True}},
            **question,
        )

    return estimate


def test_an_econml_fit_is_known_by_its_score(forest_estimate):
    fit = forest_estimate().estimator.estimator
    assert stored_report(of_results(fit.score_)).describes(fit)


def test_a_dowhy_estimate_is_known_by_what_the_release_tested(forest_estimate):
    (per_unit,) = adapt(forest_estimate(drate=False))
    report = stored_report(digest(record_parts(per_unit)))
    assert report.describes(forest_estimate())
    assert report.describes(forest_estimate(control_value=1, treatment_value=0))
    assert not report.describes(forest_estimate(seed=1))


def test_a_new_report_tells_dowhy_estimates_of_one_fit_apart(forest_estimate):
    report = stored_report(fingerprint_of(forest_estimate()))
    assert report.describes(forest_estimate())
    assert not report.describes(forest_estimate(control_value=1, treatment_value=0))
    assert not report.describes(forest_estimate(seed=1))
