"""What belongs to the whole process is left as it was: in threads, and after an interrupt."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
from doubleml_fits import model, table
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_info, threadpool_limits

from afect_doubleml import diagnose
from afect_doubleml.diagnostics._workers import blas_threads


def settings():
    return {
        "filters": list(warnings.filters),
        "errors": np.geterr(),
        "generator": repr(np.random.get_state()[1:]),  # noqa: NPY002
        "matplotlib": {k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"},
        "pandas": pd.get_option("display.unicode.east_asian_width"),
        "blas": [pool["num_threads"] for pool in threadpool_info()],
    }


class Hooked(LinearRegression):
    """Least squares that calls ``hook`` whenever it predicts."""

    hook = staticmethod(lambda: None)

    def predict(self, x):
        Hooked.hook()
        return super().predict(x)


@pytest.fixture
def fits():
    found = [model("PLR", table(300), learner=Hooked()).fit(store_models=True) for _ in range(2)]
    diagnose(found[0]).to_html()  # Imports may add filters of their own.
    return found


def test_the_first_thread_to_start_may_end_first(fits, monkeypatch):
    first_in, second_in, first_done = (threading.Event() for _ in range(3))

    def hook():
        if threading.current_thread().name == "first" and not first_in.is_set():
            first_in.set()
            second_in.wait(1)
        elif threading.current_thread().name == "second":
            second_in.set()
            first_done.wait(10)

    monkeypatch.setattr(Hooked, "hook", hook)
    before = settings()
    first = threading.Thread(target=diagnose, args=fits[:1], name="first")
    second = threading.Thread(target=diagnose, args=fits[1:], name="second")
    first.start()
    assert first_in.wait(10)
    second.start()
    first.join()
    first_done.set()
    second.join()
    assert settings() == before


def test_a_learner_is_silenced_while_other_threads_still_warn(fits, monkeypatch):
    def hook():
        warnings.warn("from the learner", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["from elsewhere"])
        other.start()
        other.join()

    monkeypatch.setattr(Hooked, "hook", hook)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        diagnose(fits[0])
    assert {str(found.message) for found in caught} == {"from elsewhere"}


def test_pages_drawn_in_threads_are_those_drawn_alone(fits):
    report = fits[0].afect_report
    with matplotlib.rc_context({"font.size": 17, "svg.fonttype": "path"}):
        page, before = report.to_html(), settings()
        with ThreadPoolExecutor(3) as pool:
            pages = list(pool.map(lambda _: report.to_html(), range(3)))
        assert settings() == before
    assert pages == [page] * 3


def test_the_limit_on_blas_lasts_until_its_last_holder_leaves():
    with threadpool_limits(2, user_api="blas"):
        before = settings()
        first, second = blas_threads(one_thread=True), blas_threads(one_thread=True)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {1}
        second.__exit__(None, None, None)
        assert settings() == before


def test_an_interrupt_leaves_nothing_behind(fits, monkeypatch):
    def interrupt(*_, **__):
        np.random.random()  # noqa: NPY002
        raise KeyboardInterrupt

    before = settings()
    monkeypatch.setattr(Hooked, "hook", interrupt)
    with pytest.raises(KeyboardInterrupt):
        diagnose(fits[1])
    assert settings() == before
    monkeypatch.setattr(Figure, "savefig", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fits[0].afect_report.to_html()
    assert settings() == before | {"generator": settings()["generator"]}
