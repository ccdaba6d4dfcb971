"""The pickles of every format load, whatever has moved since."""

import io
import lzma
import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from report_fits import report_of
from store_sample import Holder, adapt, calls
from stored_reports import assert_holds

import afect_doubleml
from afect_doubleml import AfectWarning, CrossFit, diagnose, register_adapter
from afect_doubleml.bases import PartitionBasis, PolynomialBasis, SplineBasis, WaveletBasis
from afect_doubleml.ustats import Statistic

HERE = Path(__file__).parent
SAMPLES = sorted(HERE.glob("format_*.pickle.xz"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name.partition(".")[0])
def stored(request):
    return pickle.loads(lzma.decompress(request.param.read_bytes()))


def quiet_diagnosis(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AfectWarning)  # the samples are tiny
        return diagnose(fit, attach=False)


def classes_in(data):
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return found


def test_every_format_has_a_sample():
    assert len(SAMPLES) == report_of("quiet").to_dict()["format"]


def test_reports_load_whole(stored):
    for name, report in stored["reports"].items():
        assert_holds(report, stored["dicts"][name])
        assert list(report.confint().index) == list(report.summary.index)
    assert stored["comparison"].reports["weak"] is stored["reports"]["weak"]
    assert "poor overlap" in str(stored["comparison"])


def test_bases_and_statistics_load(stored):
    assert stored["bases"] == [
        SplineBasis(4),
        WaveletBasis(4),
        PartitionBasis(4),
        PolynomialBasis(4),
    ]
    assert stored["statistic"] == Statistic(1.5, 0.25)
    grid = np.linspace(0, 1, 20)[:, None]
    loaded, new = (b.transform(grid, 4) for b in (stored["fitted basis"], SplineBasis().fit(grid)))
    assert abs(loaded - new).max() < 1e-12


@pytest.mark.parametrize("kind", calls())
def test_a_loaded_crossfit_is_diagnosed_like_a_new_one(stored, kind):
    constructor, given = calls()[kind]
    loaded = pickle.loads(pickle.dumps(stored["crossfits"][kind]))
    assert isinstance(loaded, CrossFit)
    assert loaded.afect_report.describes(loaded)
    assert "stale" not in str(loaded.afect_report)
    found, expected = quiet_diagnosis(loaded), quiet_diagnosis(constructor(**given))
    for table in ("summary", "details"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))


@pytest.mark.parametrize("again", [False, True], ids=["loaded", "saved again"])
def test_a_loaded_fit_tells_when_its_report_is_stale(stored, again):
    register_adapter(Holder, adapt)
    fit = pickle.loads(pickle.dumps(stored["holder"])) if again else stored["holder"]
    assert "stale" not in str(fit.afect_report)
    fit.shift = 1.0
    with warned("stale_report"):
        str(fit.afect_report)


@pytest.mark.parametrize("protocol", [None, *range(pickle.HIGHEST_PROTOCOL + 1)])
def test_a_text_pickle_of_the_first_release_loads_and_saves_in_every_protocol(protocol):
    register_adapter(Holder, adapt)
    fits, dicts = pickle.loads(lzma.decompress((HERE / "protocol_0.pickle.xz").read_bytes()))
    if protocol is not None:
        fits = pickle.loads(pickle.dumps(fits, protocol))
    for name, fit in fits.items():
        assert_holds(fit.afect_report, dicts[name])
        assert fit.afect_report.describes(fit)
    fits["holder"].shift = 1.0
    with warned("stale_report"):
        str(fits["holder"].afect_report)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_sample_loads_before_the_package_is_imported(sample):
    job = f"import lzma, pickle; print(pickle.load(lzma.open({str(sample)!r}))['comparison'])"
    path = os.pathsep.join(
        [str(HERE.with_name("support")), str(Path(afect_doubleml.__file__).parents[1])]
    )
    env = os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, "-c", job], env=env, capture_output=True, check=False)
    assert b"poor overlap" in done.stdout, done.stderr


def test_new_pickles_name_no_class_of_results_or_records(stored):
    kept = [stored[key] for key in ("comparison", "crossfits", "holder")]
    ours = {name for module, name in classes_in(pickle.dumps(kept)) if "afect" in module}
    assert ours - {"AttributeName"} == {"Comparison", "CrossFit", "Link", "Report"}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_samples_depend_on_no_library_but_numpy(path):
    packages = {
        module.split(".")[0] for module, _ in classes_in(lzma.decompress(path.read_bytes()))
    }
    assert packages <= {"afect_doubleml", "builtins", "numpy", "store_sample"}


def test_a_crossfit_saved_with_joblib_ignores_later_changes_to_its_arguments(tmp_path):
    constructor, given = calls()["one split"]
    fit = constructor(**given)
    given["y"][:], given["train"]["d"][:], given["x"]["age"] = 0, 0, 0.0
    joblib.dump(fit, tmp_path / "fit")
    loaded = joblib.load(tmp_path / "fit", mmap_mode="r")
    pd.testing.assert_frame_equal(quiet_diagnosis(loaded).summary, quiet_diagnosis(fit).summary)


def test_pickles_of_a_newer_version_are_refused(stored):
    crossfit, report = stored["crossfits"]["local"], stored["reports"]["weak"]
    with refused("newer_format"):
        crossfit.__setstate__(crossfit.__getstate__() | {"_format": 99})
    with refused("newer_format"):
        report.__setstate__(report.__getstate__() | {"data": {"format": 99}})


@pytest.mark.parametrize("module", ["crossfit", "adapters._crossfit"])
def test_a_former_address_can_be_the_first_that_a_pickle_names(module):
    job = f"import pickle; print(pickle.loads(b'cafect_doubleml.{module}\\nCrossFit\\n.').__name__)"
    root = Path(afect_doubleml.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", job], cwd=root).strip() == b"CrossFit"
