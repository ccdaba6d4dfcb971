import _thread
import re
import signal
import threading
from functools import cache, partial

import did_fits
import joblib
import numpy as np
import pytest
from crossfits import arguments
from doubleml_fits import model, table
from sklearn.preprocessing import FunctionTransformer
from tqdm import tqdm

from afect_doubleml import CrossFit, diagnose

FOUND = arguments()
FOUND |= {key: np.column_stack([FOUND[key]] * 2) for key in ("y_pred", "d_pred", "folds")}


# By what the workers take: a fit, what to test, and the steps of its progress bar.
CASES = {
    "folds": (lambda: model("IRM", table(600), n_folds=3).fit(), {}, "3", "fold"),
    "repetitions": (lambda: CrossFit.partially_linear(**FOUND), {}, "6", "fold"),
    "cells": (lambda: did_fits.multi(did_fits.panel()).fit(), {}, "6", "cell"),
    "groups": (lambda: model("PLR", n_folds=2).fit(), {"by": np.arange(1500) % 10}, "10", "group"),
    "treatments": (lambda: model("PLR", d=["d", "d2"], n_folds=2).fit(), {}, "2", "effect"),
}


@cache
def fitted(case):
    return CASES[case][0]()


def stored(case, **options):
    return diagnose(fitted(case), **CASES[case][1], **options).to_dict()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_workers_do_not_change_the_numbers(backend, case):
    with joblib.parallel_config(backend=backend):
        assert stored(case, n_jobs=2) == stored(case, n_jobs=1)


def test_a_basis_that_cannot_be_pickled_works_with_many_groups():
    lock = threading.Lock()

    def squares(x):
        with lock:
            return np.asarray(x)[:, :2] ** 2

    options = {"by": np.arange(1500) % 25, "basis": FunctionTransformer(squares)}
    alone, shared = (diagnose(fitted("groups"), n_jobs=n, **options).summary for n in (1, 2))
    assert shared.bias.to_numpy() == pytest.approx(alone.bias.to_numpy())


def test_more_workers_than_treatments_share_the_folds_of_each():
    assert stored("treatments", n_jobs=3) == stored("treatments")


@pytest.mark.slow
def test_a_dask_cluster_does_the_work_and_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **cluster) as client:

        def executed():
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        for case in CASES:
            expected, before = stored(case), executed()
            with joblib.parallel_config(backend="dask"):
                assert stored(case) == expected
            assert executed() > before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_fit_as_it_was(n_jobs, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    fit, calls = CrossFit.partially_linear(**FOUND), []
    earlier = diagnose(fit)

    def press_ctrl_c_midway(x):
        calls.append(x)
        if len(calls) == 3:
            _thread.interrupt_main()
        return x

    with pytest.raises(KeyboardInterrupt):
        diagnose(fit, basis=FunctionTransformer(press_ctrl_c_midway), n_jobs=n_jobs)
    assert fit.afect_report is earlier
    assert diagnose(fit).to_dict() == earlier.to_dict()


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_the_progress_bar_counts_up_to_its_total(capsys, monkeypatch, case, n_jobs):
    monkeypatch.setattr("tqdm.tqdm", partial(tqdm, mininterval=0, miniters=1))
    stored(case, progress=True, n_jobs=n_jobs)
    count, unit = CASES[case][2:]
    assert re.search(f"{count}/{count} .*{unit}", capsys.readouterr().err)


@pytest.mark.parametrize("progress", [None, False])
def test_a_log_gets_no_progress_bar(capsys, monkeypatch, progress):
    monkeypatch.setattr("afect_doubleml.diagnostics._workers._LONG_WORK", 0)
    stored("cells", progress=progress)
    assert not capsys.readouterr().err
