import _thread
import signal

import joblib
import numpy as np
import pytest
from crossfits import arguments, report_of
from sklearn.preprocessing import FunctionTransformer

from afect_doubleml import CrossFit, diagnose

FOUND = arguments()
FOUND |= {key: np.column_stack([FOUND[key]] * 2) for key in ("y_pred", "d_pred", "folds")}


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_workers_do_not_change_the_numbers(backend):
    with joblib.parallel_config(backend=backend):
        assert report_of(FOUND, n_jobs=2).to_dict() == report_of(FOUND, n_jobs=1).to_dict()


@pytest.mark.slow
def test_a_dask_cluster_does_the_work_and_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    expected = report_of(FOUND).to_dict()
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert report_of(FOUND).to_dict() == expected
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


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


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False)])
def test_the_progress_bar(capsys, progress, shown):
    report_of(FOUND, progress=progress)
    assert ("/6" in capsys.readouterr().err) == shown
