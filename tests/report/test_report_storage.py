import copy
import json
import pickle
import re
import warnings
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from codes import refused
from report_fits import FITS, doubleml_fit, linear_fit, report_of
from stored_reports import SAMPLES, at, edited, places

from afect_doubleml import AfectError, AfectWarning, Report, diagnose

TABLES = ("summary", "tests", "estimands", "path", "sources", "details")


@pytest.mark.parametrize("kind", FITS)
def test_strict_json_and_pickle_restore_everything(kind):
    report = report_of(kind)
    stored = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    for restored in (Report.from_dict(stored), pickle.loads(pickle.dumps(report))):
        assert (str(restored), restored.methods()) == (str(report), report.methods())
        assert restored.to_dict() == stored
        for table in TABLES:
            pd.testing.assert_frame_equal(getattr(restored, table), getattr(report, table))


def test_the_format_the_settings_and_the_versions_are_stored():
    stored = report_of("six").retest(delta=1.5).to_dict()
    assert (stored["settings"]["delta"], stored["settings"]["basis"]) == (1.5, "learned")
    assert {"afect_doubleml", "doubleml", "numpy", "python"} <= set(stored["versions"])
    assert {sample["format"] for sample in SAMPLES} == set(range(1, stored["format"] + 1))


def test_a_report_does_not_grow_with_the_data():
    small, large = (len(pickle.dumps(diagnose(doubleml_fit(rows=n)))) for n in (600, 12000))
    assert large < min(2 * small, 8 * 12000)


def test_format_1_gives_the_corrected_interval_that_it_stored():
    row = SAMPLES[0]["summary"][0]
    stored = [row["corrected_lower"], row["corrected_upper"]]
    assert list(Report.from_dict(SAMPLES[0]).confint().iloc[0]) == pytest.approx(stored)


def test_damage_to_format_1_is_named_in_its_own_terms():
    with refused("damaged_report", re.escape("`effects[0].headline`")):
        Report.from_dict(edited(SAMPLES[0], ("effects", 0, "headline"), ...))


@pytest.mark.parametrize("stored", [SAMPLES[2], SAMPLES[-1]], ids=["oldest", "newest"])
@pytest.mark.parametrize("kind", ["lists", "dicts", "digits"])
def test_a_value_too_deep_or_long_to_print_is_refused_by_name(stored, kind):
    nest = (lambda inner, _: [inner]) if kind == "lists" else (lambda inner, _: {"a": inner})
    value = 10**5000 if kind == "digits" else reduce(nest, range(5000), 0)
    for path in places(stored, most=1):
        if path[0] != "summary":
            damaged = copy.deepcopy(stored)
            at(damaged, path[:-1])[path[-1]] = value
            with pytest.raises(AfectError, match=f"`.*{path[0]}|newer"):
                Report.from_dict(damaged)


def test_an_effect_nested_in_itself_is_refused_by_name():
    stored = report_of("quiet").to_dict()
    stored["effects"][0]["curve"] = stored["effects"]
    with refused("damaged_report", r"`effects\[0\]\.curve"):
        Report.from_dict(stored)


def test_an_untested_group_survives_storage():
    fit = linear_fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AfectWarning)
        report = diagnose(fit, by=np.where(np.arange(1500) < 9, "few", "many"))
    stored = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert [effect["untested"] is None for effect in stored["effects"]] == [False, True]
    for restored in (Report.from_dict(stored), pickle.loads(pickle.dumps(fit)).afect_report):
        assert restored.describes(fit)
        pd.testing.assert_frame_equal(restored.summary, report.summary)


def test_a_curve_survives_storage():
    fit = doubleml_fit()
    report = diagnose(fit, effects=fit.cate(fit._dml_data.data[["age"]].assign(one=1.0)))
    for restored in (Report.from_dict(report.to_dict()), pickle.loads(pickle.dumps(report))):
        pd.testing.assert_frame_equal(restored.curve(joint=True), report.curve(joint=True))


def test_a_newer_format_is_refused_by_number():
    stored = report_of("quiet").to_dict()
    with refused("newer_format", "99"):
        Report.from_dict(stored | {"format": 99})


@pytest.mark.parametrize("given", [None, [], "{}", b"{}"])
def test_anything_but_a_dict_is_refused(given):
    with pytest.raises(AfectError, match=f"not a {type(given).__name__}"):
        Report.from_dict(given)


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        (("format",), ..., "`format` is missing"),
        (("format",), "1", "`format` is '1'"),
        (("format",), True, "`format` is True"),
        (("settings", "alpha"), 7, "alpha=7.0 is out of range"),
        (("notes",), "text", "`notes` should be a list"),
        (("effects",), [], "`effects` should be at least one effect"),
        (("effects", 0, "name"), ..., "`effects[0].name` is missing"),
        (("effects", 0, "tested_position"), 99, "`effects[0].tested_position` is not a position"),
        (("effects", 0, "estimates", "effect", "se"), -1, "`effects[0].estimates.effect.se`"),
        (("effects", 0, "estimates", "effect", "value"), "nan", "effect` is not finite"),
        (("effects", 0, "profiles", 0, "means"), [], "profiles[0]` has lists of different"),
    ],
)
def test_damage_is_refused_by_name(path, value, named):
    with refused("damaged_report", re.escape(named)):
        Report.from_dict(edited(report_of("biased").to_dict(), path, value))


@pytest.mark.parametrize("kind", ["biased", "poor overlap"])
@pytest.mark.parametrize("value", [..., None, "nan", "inf", -1, 0, [], {}], ids=repr)
def test_any_single_damage_is_refused_or_leaves_a_report_that_prints(kind, value):
    stored, refused = report_of(kind).to_dict(), 0
    tested = stored["effects"][0]["tested_position"]
    stored["effects"][0] |= {"path": [stored["effects"][0]["path"][tested]], "tested_position": 0}
    for path in places(stored, most=1):
        try:
            report = Report.from_dict(edited(stored, path, value))
        except AfectError:
            refused += 1
        else:
            is_text = isinstance(at(stored, path), str) or path[-1] in ("outcome", "group_of")
            assert not re.search(r"\b(nan|inf)\b", f"{report} {report.methods()}") or is_text, path
    assert refused > 10
