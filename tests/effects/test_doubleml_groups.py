"""``by=`` on DoubleML fits: the labels that it reads, and the groups that it tests."""

from functools import cache

import did_fits
import doubleml as dml
import numpy as np
import pandas as pd
import polars as pl
import pytest
from codes import refused
from doubleml_fits import EFFECT, data, model, seeded, table
from sklearn.linear_model import LinearRegression

from afect_doubleml import AfectError, diagnose
from afect_doubleml.effects import by_group
from afect_doubleml.hosts import adapt

FRAME = table(1600).assign(side=lambda frame: 1 * (frame.c > 0))
RIGHT = FRAME.side.to_numpy() == 1


@cache
def fitted(kind="PLR", **options):
    return model(kind, FRAME, n_folds=2, **options).fit()


def groups(by, fit=None):
    """Each group's name and rows, without the work of testing it."""
    fit = fit or fitted()
    records = by_group(adapt(fit), by).records
    return {r.names[0]: len(r.x) if hasattr(r, "x") else r.rows for r in records}


def covers(report, truth):
    lower, upper = report.confint(level=0.999).to_numpy().T
    return ((lower < truth) & (truth < upper)).all()


@pytest.mark.parametrize(
    ("kind", "d", "options"),
    [
        ("PLR", "d", {"n_rep": 2}),
        ("PLR", "d", {"score": "IV-type", "clusters": "unit"}),
        ("IRM", "treated", {}),
        ("IRM", "treated", {"score": "ATTE"}),
        ("IIVM", "taken", {}),
        ("PLIV", "d_iv", {"z": ["z", "z2"]}),
        ("PLIV", "d_iv", {"score": "IV-type"}),
    ],
)
def test_each_group_has_its_own_effect_and_correction(kind, d, options):
    frame = FRAME.assign(**{f"y_{d}": FRAME[f"y_{d}"] + FRAME[d] * FRAME.side})
    report = diagnose(model(kind, frame, n_folds=2, **options).fit(), by="side")
    assert list(report.summary.index) == [f"{d} | side=0", f"{d} | side=1"]
    assert (report.summary.finding == "biased").all()
    assert covers(report, [EFFECT, EFFECT + 1])


def test_the_estimates_are_those_of_gate():
    fit = fitted("IRM")
    expected = fit.gate(pd.get_dummies(FRAME.side)).summary
    found = diagnose(fit, by=FRAME.side).summary
    np.testing.assert_allclose(found[["coef", "se"]], expected[["coef", "std err"]], rtol=1e-9)


def test_one_group_is_the_whole_fit():
    fit, numbers = fitted("IRM", score="ATTE"), ["coef", "se", "bias", "bias_se"]
    whole, grouped = diagnose(fit), diagnose(fit, by=np.zeros(len(FRAME)))
    np.testing.assert_allclose(grouped.summary[numbers], whole.summary[numbers], rtol=1e-6)


def test_several_treatments():
    fit = model("PLR", FRAME, d=["d", "d2"], n_folds=2).fit()
    assert list(groups("side", fit)) == [f"{d} | side={s}" for d in ("d", "d2") for s in (0, 1)]
    for by in ("d2", FRAME.d2 > 0):
        with refused("endogenous_groups", "the treatment"):
            groups(by, fit)


@pytest.mark.parametrize(
    ("by", "names"),
    [
        (RIGHT, ["group=False", "group=True"]),
        (list(1.0 * RIGHT), ["group=0", "group=1"]),
        (RIGHT[:, None], ["group=False", "group=True"]),
        (np.where(RIGHT, "west", "east"), ["group=east", "group=west"]),
        (["b" if right else 2 for right in RIGHT], ["group=2", "group=b"]),
        ([("a", int(right)) for right in RIGHT], ["group=('a', 0)", "group=('a', 1)"]),
        (pd.Categorical.from_codes(1 * RIGHT, ["low", "high", "no"]), ["group=low", "group=high"]),
        (pd.cut(FRAME.c, [-2, 0, 2]), ["c=(-2, 0]", "c=(0, 2]"]),
        (FRAME.side.astype("Int64"), ["side=0", "side=1"]),
        (FRAME[["side"]], ["side=0", "side=1"]),
        (pd.DataFrame({"z": ~RIGHT, "a": RIGHT}), ["group=z", "group=a"]),
        (pl.Series("half", np.where(RIGHT, "b", "a")).cast(pl.Categorical), ["half=a", "half=b"]),
        (pl.DataFrame({"half": RIGHT}), ["half=False", "half=True"]),
    ],
)
def test_labels_of_any_type(by, names):
    expected = zip((f"d | {name}" for name in names), [(~RIGHT).sum(), RIGHT.sum()], strict=True)
    assert list(groups(by).items()) == list(expected)


def test_rows_without_a_label_are_left_out():
    report = diagnose(fitted(), by=FRAME.side.where(FRAME.a < 1))
    assert len(report.summary) == 2
    assert (
        f"{(FRAME.a >= 1).sum()} rows have no label in `by`, and are in no group." in report.notes
    )


def test_a_small_group_is_noted_and_the_others_are_tested():
    labels = np.where(FRAME.c < -1.96, 1, 2 * FRAME.side)
    report = diagnose(fitted("IRM"), by=labels)
    assert any("group=1" in note and "Merge it" in note for note in report.notes)
    assert list(report.summary.finding) == ["biased", "inconclusive", "biased"]
    expected = fitted("IRM").gate(pd.get_dummies(labels)).summary
    np.testing.assert_allclose(report.summary[["coef", "se"]], expected[["coef", "std err"]])


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("c", "qcut"),
        (FRAME.c, "qcut"),
        ("age", r"not one of the fit's covariates \('a', 'b', 'c'\)"),
        (["a", "b"], "combine their values"),
        (RIGHT[1:], "1,599 labels"),
        (FRAME.side.sort_values(), "index of `by` differs"),
        (FRAME[["a", "b"]], "do not mark groups"),
        (np.full(len(FRAME), np.nan), "Every label"),
        (len, "builtin_function"),
        ("y_d", "made from the outcome"),
        (FRAME.y_d, "made from the outcome"),
        ("d", "made from the treatment"),
    ],
)
def test_what_is_no_set_of_groups(by, message):
    with pytest.raises(AfectError, match=message):
        groups(by)


def test_a_name_follows_the_fitted_rows_after_the_frame_is_sorted():
    frame = FRAME.copy()
    fit = model("PLR", frame, n_folds=2).fit()
    before = diagnose(fit, by="side").summary
    frame.sort_values("a", inplace=True)
    pd.testing.assert_frame_equal(diagnose(fit, by="side").summary, before)


def test_a_covariate_in_another_order_is_refused():
    found = data(FRAME, x=["a", "b", "side"])
    fit = seeded(dml.DoubleMLPLR, found, LinearRegression(), LinearRegression()).fit()
    assert groups("side", fit) == groups(FRAME.side, fit)
    with pytest.raises(AfectError, match="not in the order"):
        groups(FRAME.side.sort_values(ignore_index=True), fit)


@pytest.mark.skipif(not hasattr(dml, "DoubleMLPLPR"), reason="new in DoubleML 0.11")
@pytest.mark.parametrize("approach", ["fd_exact", "wg_approx", "cre_general"])
def test_a_shuffled_panel(approach):
    frame = FRAME.assign(id=FRAME.index // 4, t=FRAME.index % 4, late=FRAME.index % 4 > 1)
    frame = frame.assign(odd=frame.id % 2, y=frame.y_d + frame.d * (frame.id % 2))
    frame = frame.sample(frac=1, random_state=0)
    found = dml.DoubleMLPanelData(frame, "y", "d", "t", "id", ["a", "b"], static_panel=True)
    learners = LinearRegression(), LinearRegression()
    fit = seeded(dml.DoubleMLPLPR, found, *learners, approach=approach, n_folds=2).fit()
    assert covers(diagnose(fit, by=frame.odd), [EFFECT, EFFECT + 1])
    if approach != "fd_exact":
        with pytest.raises(AfectError, match="change their group"):
            diagnose(fit, by="late")


def test_difference_in_differences():
    frame = did_fits.panel(1600, bend=0.6).assign(high=lambda f: f.a > 0)
    frame["y"] += frame.high * (frame.g > 0) * (frame.t >= frame.g)
    fit = did_fits.binary("DoubleMLDIDBinary", frame).fit()
    report = diagnose(fit, by=frame.high)
    assert (report.summary.finding == "biased").all()
    assert covers(report, [1, 2])
    with refused("endogenous_groups", "the treatment"):
        diagnose(fit, by=frame.g == 3)


def test_a_region_that_lacks_a_cohort_is_untested_in_its_cells():
    frame = did_fits.panel(900)
    region = np.where((frame.id % 3 == 0) & (frame.g != 3), "north", "south")
    fit = did_fits.multi(frame, gt_combinations=[(3, 2, 3), (4, 3, 4)]).fit()
    kinds = [type(record).__name__ for record in by_group(adapt(fit), region).records]
    assert kinds == ["Untested", "Record", "Record", "Record"]


@pytest.mark.parametrize("kind", ["fd_exact", "cre_general", "did"])
@pytest.mark.parametrize("shuffled_index", [False, True])
def test_a_panels_groups_stay_when_its_frame_is_sorted_in_place(kind, shuffled_index):
    frame = did_fits.panel(400).assign(odd=lambda f: f.id % 2, d=lambda f: np.sin(f.index))
    frame = frame.sample(frac=1, random_state=0) if shuffled_index else frame
    if kind == "did":
        fit = did_fits.binary("DoubleMLDIDBinary", frame).fit()
        frame = fit._dml_data.data
    elif hasattr(dml, "DoubleMLPLPR"):
        found = dml.DoubleMLPanelData(frame, "y", "d", "t", "id", ["a", "b"], static_panel=True)
        learners = LinearRegression(), LinearRegression()
        fit = seeded(dml.DoubleMLPLPR, found, *learners, approach=kind, n_folds=2).fit()
    else:
        pytest.skip("new in DoubleML 0.11")
    labels = frame.odd.to_numpy().copy()
    before = [record.targets for record in by_group(adapt(fit), labels).records]
    frame.sort_values(["id", "t"], inplace=True)
    for by in (labels, "odd"):
        for record, targets in zip(by_group(adapt(fit), by).records, before, strict=True):
            np.testing.assert_array_equal(record.targets, targets)


def test_a_cut_of_a_panels_outcome_is_refused_although_only_its_changes_are_fitted():
    frame = did_fits.panel(400)
    with refused("endogenous_groups", "the outcome"):
        groups(frame.y > frame.y.median(), did_fits.binary("DoubleMLDIDBinary", frame).fit())
