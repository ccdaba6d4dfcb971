import copy
import gc
import pickle
import weakref

import numpy as np
import pytest
from codes import warned
from report_fits import doubleml_fit, linear_fit, refit
from store_sample import Holder, adapt

from afect_doubleml import Report, diagnose, register_adapter

VIEWS = {
    "text": str,
    "summary": lambda report: report.summary,
    "tests": lambda report: report.tests,
    "methods": Report.methods,
    "notebook": Report._repr_html_,
    "page": Report.to_html,
    "retest": lambda report: str(report.retest(delta=1)),
}
COPIES = {"pickle": lambda fit: pickle.loads(pickle.dumps(fit)), "deepcopy": copy.deepcopy}


@pytest.fixture
def fit():
    fit = doubleml_fit()
    diagnose(fit)
    return fit


@pytest.mark.parametrize("view", VIEWS)
def test_showing_the_attached_report_after_a_refit_warns_once(fit, view):
    refit(fit, seed=1)
    with warned("stale_report") as caught:
        shown = VIEWS[view](fit.afect_report)
    assert [warning.filename for warning in caught] == [__file__]
    assert view in ("summary", "tests", "methods") or "This report is stale" in shown


def test_a_report_that_was_replaced_is_history_and_does_not_warn(fit):
    old = fit.afect_report
    new = diagnose(refit(fit, seed=1))
    assert (old.describes(fit), new.describes(fit)) == (False, True)
    assert "stale" not in str(old) + str(new)


@pytest.mark.parametrize("how", COPIES)
def test_a_copied_fit_has_its_own_staleness(fit, how):
    twin = COPIES[how](fit)
    refit(twin, seed=1)
    with warned("stale_report"):
        str(twin.afect_report)
    assert "stale" not in str(fit.afect_report) + str(COPIES[how](fit).afect_report)


def test_a_stored_report_still_knows_its_fit(fit):
    restored = Report.from_dict(fit.afect_report.to_dict())
    assert restored.describes(fit)
    assert not any(map(restored.describes, [refit(fit, seed=1), linear_fit(), None, "fit"]))


def test_a_crossfit_is_known_by_its_contents():
    report = diagnose(linear_fit())
    assert report.describes(linear_fit())
    assert not report.describes(linear_fit(shared=0.01))


def test_a_report_does_not_keep_its_fit_alive():
    fit = doubleml_fit()
    report, reference = diagnose(fit), weakref.ref(fit)
    del fit
    gc.collect()
    assert reference() is None
    assert "stale" not in str(report)


@pytest.mark.parametrize("how", COPIES)
def test_a_report_copied_beside_its_fit_still_follows_it(fit, how):
    report, twin = COPIES[how]((fit.afect_report.retest(delta=1), COPIES[how](fit)))
    own, twin = COPIES[how]((twin.afect_report.retest(delta=1), twin))
    refit(twin, seed=1)
    assert "stale" not in str(report)
    with warned("stale_report"):
        str(own)


@pytest.mark.parametrize("how", COPIES)
def test_a_fit_that_was_stale_when_copied_is_still_stale(fit, how):
    twin = COPIES[how](refit(fit, seed=1))
    with warned("stale_report"):
        str(twin.afect_report)


def test_attaching_adds_one_attribute_and_a_report_pickles_without_its_fit():
    fit = doubleml_fit()
    before = set(vars(fit))
    report = diagnose(fit)
    assert set(vars(fit)) - before == {"afect_report"}
    assert vars(fit)["afect_report"] is fit.afect_report is report
    assert b"sklearn" not in pickle.dumps(report)
    del fit.afect_report
    assert b"afect" not in pickle.dumps(fit)


class Rebuilt(Holder):
    def __init__(self, attributes=()):
        vars(self).update(attributes)

    def __reduce__(self):
        return Rebuilt, (dict(vars(self)),)


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.filterwarnings("ignore::afect_doubleml.AfectWarning")  # the sample is tiny
def test_a_fit_with_its_own_way_to_pickle_keeps_its_report(how):
    register_adapter(Holder, adapt)
    diagnose(fit := Rebuilt())
    twin = COPIES[how](fit)
    assert twin.afect_report.describes(twin)


@pytest.mark.parametrize("pickles", [True, False])
@pytest.mark.filterwarnings("ignore::afect_doubleml.AfectWarning")  # the sample is tiny
def test_showing_a_report_runs_its_adapter_again_only_if_the_fit_may_have_changed(pickles):
    calls, fit = [], Holder()
    register_adapter(Holder, lambda fit: calls.append(fit) or adapt(fit))
    fit.shift, fit.learner = np.zeros(1), len if pickles else lambda: None
    report = diagnose(fit)
    assert "stale" not in str(report)
    calls.clear()
    assert "stale" not in str(report) + report.methods()
    assert bool(calls) is not pickles
    fit.shift += 1
    assert "This report is stale" in str(report)
