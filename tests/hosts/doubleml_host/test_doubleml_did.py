import pickle
from itertools import product

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import refused
from did_fits import (
    COVARIATES,
    EFFECT,
    binary,
    cross_sections,
    multi,
    needs_cross_sections,
    needs_two_period_classes,
    panel,
    two_periods,
    unbalanced,
)
from numpy.testing import assert_allclose

from afect_doubleml import AfectError, CrossFit, diagnose
from afect_doubleml.hosts import adapt

SCORES = [
    {"score": score, "in_sample_normalization": normalize}
    for score, normalize in product(["observational", "experimental"], [True, False])
]
each_score = pytest.mark.parametrize(
    "options", SCORES, ids=lambda o: "-".join(map(str, o.values()))
)
each_class = pytest.mark.parametrize(
    "kind",
    [
        "DoubleMLDIDBinary",
        pytest.param("DoubleMLDIDCSBinary", marks=needs_cross_sections),
        pytest.param("DoubleMLDID", marks=needs_two_period_classes),
        pytest.param("DoubleMLDIDCS", marks=needs_two_period_classes),
    ],
)
TWO_CELLS = [(3, 1, 2), (4, 3, 4)]
NUMBERS = ["coef", "se", "bias", "bias_se", "corrected_coef", "corrected_se"]


def one_cell(kind, bend=0.0, scale=1, **options):
    rows = scale * (2400 if "CS" in kind else 600)
    if not kind.endswith("Binary"):
        return two_periods(kind, rows // (2 if "CS" in kind else 1), bend, **options)
    return binary(kind, (cross_sections if "CS" in kind else panel)(rows, bend=bend), **options)


def solved(record):
    """Each repetition's estimate and standard error, from the rebuilt score alone."""
    found = []
    for model in record.models:
        slope, constant = (
            (model.effect.left * model.effect.right)[:, 0],
            model.effect.constant[:, 0],
        )
        theta = constant.sum() / slope.sum()
        found.append((theta, np.linalg.norm(constant - slope * theta) / slope.sum()))
    return np.transpose(found)


def assert_rebuilt(fit):
    for record, coef, se in zip(adapt(fit), fit.all_coef, fit.all_se, strict=True):
        assert_allclose(solved(record), [coef, se], rtol=1e-8)


@each_class
@each_score
def test_every_score_is_rebuilt(kind, options):
    assert_rebuilt(one_cell(kind, n_rep=2, **options).fit())


@each_class
@pytest.mark.parametrize("score", ["observational", "experimental"])
def test_a_planted_bias_is_found_and_removed(kind, score):
    fit = one_cell(kind, bend=0.9, scale=4, score=score).fit()
    row = diagnose(fit).summary.loc[fit.summary.index[0]]
    assert (row.coef, row.se) == (fit.coef[0], fit.se[0])
    assert row.finding == "biased"
    assert abs(row.corrected_coef - EFFECT) < 3 * row.corrected_se < row.coef - EFFECT


@each_class
def test_a_sound_fit_raises_no_alarm(kind):
    report = diagnose(one_cell(kind).fit())
    assert not report.summary.rejected.item()
    assert any("Parallel trends is assumed" in note for note in report.notes)


@each_class
@each_score
def test_each_arm_states_its_true_inverse_weights(kind, options):
    """With the true chances, the weights reproduce the score's mean of any function of x."""
    (record,) = adapt(one_cell(kind, **options).fit())
    stratum = record.x.columns()[0] > 0
    for arm, rows in product(record.models[0].weighted.arms, [stratum, ~stratum]):
        inside = arm.rows(record.targets)[rows]
        population = 1.0 if arm.population is None else arm.population[rows].mean()
        true = arm.scale[rows] * population / inside.mean()
        assert np.mean(inside * true) == pytest.approx(arm.weight[rows].mean(), rel=0.01)
        if arm.propensity is not None:
            assert abs(np.mean(arm.propensity - arm.rows(record.targets))) < 0.04


def with_dates(frame):
    def dates(periods):
        return pd.to_datetime("2020-" + periods.where(periods > 0).astype("Int64").astype("string"))

    return frame.assign(t=dates(frame.t), g=dates(frame.g))


def with_floats(frame):
    return frame.assign(t=frame.t / 2, g=(frame.g / 2).where(frame.g > 0, np.inf))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (with_dates, {}),
        (with_floats, {"control_group": "not_yet_treated"}),
        (unbalanced, {"n_rep": 2}),
        (lambda frame: frame.assign(a=frame.a + frame.t), {"gt_combinations": "all"}),
        (lambda frame: frame, {"anticipation_periods": 1, "control_group": "not_yet_treated"}),
        (lambda frame: frame.astype({"y": "float32", "a": "float32"}).round(), {}),
    ],
    ids=["dates", "not-yet-treated", "unbalanced", "moving", "anticipation", "single-precision"],
)
def test_the_cells_of_any_panel_are_rebuilt(change, options):
    fit = multi(change(panel()), **options).fit()
    assert [record.names[0] for record in adapt(fit)] == list(fit.summary.index)
    assert_rebuilt(fit)


@needs_cross_sections
@pytest.mark.parametrize("controls", ["never_treated", "not_yet_treated"])
def test_the_cells_of_cross_sections_are_rebuilt(controls):
    options = {"panel": False, "control_group": controls, "gt_combinations": "universal"}
    assert_rebuilt(multi(with_dates(cross_sections()), **options).fit())


@pytest.mark.parametrize("is_panel", [True, pytest.param(False, marks=needs_cross_sections)])
def test_a_cell_knows_its_rows_in_the_users_table(is_panel):
    frame = unbalanced(panel()) if is_panel else cross_sections()
    frame = frame.assign(a=frame.a + frame.t / 10)
    options = {"gt_combinations": "universal"} | ({} if is_panel else {"panel": False})
    for record in adapt(multi(frame, **options).fit()):
        assert_allclose(frame[COVARIATES].iloc[record.positions].T, record.x.columns())
        assert_allclose(np.unique(frame.id)[record.units], frame.id.iloc[record.positions])


def test_the_report_has_the_fits_rows():
    fit = multi(panel(), gt_combinations=TWO_CELLS, n_rep=2).fit()
    summary = diagnose(fit).summary
    assert list(summary.index) == fit.gt_labels
    assert_allclose(summary[["coef", "se"]], fit.summary[["coef", "std err"]], rtol=1e-12)


@pytest.mark.parametrize(("change", "step"), [(with_dates, 1), (with_floats, 0.5)])
def test_cells_know_their_event_time(change, step):
    fit = multi(change(panel()), anticipation_periods=1, gt_combinations="standard").fit()
    found = [record.coordinates[0] for record in adapt(fit)]
    assert [c.value / step for c in found] == [0, 1, -1, 0]
    assert not any(c.placebo for c in found)
    found = [record.coordinates[0] for record in adapt(multi(change(panel())).fit())]
    assert [c.value / step for c in found if c.placebo] == [-1, -2, -1]


@needs_two_period_classes
@pytest.mark.parametrize("kind", ["DoubleMLDID", "DoubleMLDIDCS"])
def test_clusters_are_kept_whole(kind):
    fit = two_periods(kind, clusters=True).fit()
    (record,) = adapt(fit)
    assert record.clusters.max() + 1 == fit._dml_data.data.county.nunique()
    assert diagnose(fit).summary.se.item() == fit.se[0]


def cell_arguments(fit):
    """The arguments of ``CrossFit`` for a two-period fit, from its public attributes."""
    frame = fit._dml_data.data
    keys = {"y0_pred": "ml_g0", "y1_pred": "ml_g1", "propensity": "ml_m"}
    keys |= {f"y{d}_pred": f"ml_g_d{d}_t1" for d in (0, 1) if "ml_g0" not in fit.predictions}
    keys |= {f"y{d}_before_pred": f"ml_g_d{d}_t0" for d in (0, 1)}
    found = {k: fit.predictions[v][:, :, 0] for k, v in keys.items() if v in fit.predictions}
    folds = np.zeros(len(frame), dtype=int)
    folds[fit.smpls[0][1][1]] = 1
    found |= {"y": frame.y, "d": frame.d, "x": frame[COVARIATES], "folds": folds}
    return found | ({"t": frame.later} if "y0_before_pred" in found else {})


@needs_two_period_classes
@pytest.mark.parametrize(
    ("kind", "options"), [("DoubleMLDID", SCORES[1]), ("DoubleMLDIDCS", SCORES[2])]
)
def test_crossfit_gives_the_same_numbers(kind, options):
    fit = two_periods(kind, **options).fit()
    crossfit = CrossFit.difference_in_differences(
        **cell_arguments(fit), score=fit.score, normalize=fit.in_sample_normalization
    )
    assert_allclose(diagnose(crossfit).summary[NUMBERS], diagnose(fit).summary[NUMBERS])


@needs_cross_sections
def test_a_panel_fitted_as_cross_sections_is_refused():
    for frame in panel(), unbalanced(panel()):
        with refused("refit_needed", "panel=True"):
            diagnose(multi(frame, panel=False, gt_combinations=TWO_CELLS).fit())
    with refused("refit_needed", "100%"):
        diagnose(binary("DoubleMLDIDCSBinary", panel()).fit())


@needs_cross_sections
def test_cross_sections_that_share_a_few_units_get_a_note():
    fit = binary("DoubleMLDIDCSBinary", panel(1500).sample(frac=0.3, random_state=0)).fit()
    assert any("of the ids in a cell have several rows" in n for n in diagnose(fit).notes)


def test_folds_are_given_per_id_or_per_row_of_a_cell():
    fit = binary("DoubleMLDIDBinary", panel()).fit()
    (own,) = adapt(fit)
    every = np.zeros(fit.psi.shape[0], dtype=int)
    every[fit.id_positions] = own.folds[:, 0]
    for given in every, own.folds:
        assert adjusted(adapt(fit, given)[0].folds) == adjusted(own.folds)
    with pytest.raises(AfectError, match="`folds` has length 7"):
        diagnose(fit, folds=np.arange(7))


def adjusted(folds):
    return list(pd.factorize(folds[:, 0])[0])


def test_a_fit_that_cannot_be_rebuilt_is_refused():
    fit = multi(panel(), gt_combinations=TWO_CELLS)
    with refused("not_fitted"):
        diagnose(fit)
    with refused("refit_needed", "store_predictions=True"):
        diagnose(fit.fit(store_predictions=False))
    fit.fit().modellist[1].predictions["ml_g0"] += 1
    with refused("stale_fit"):
        diagnose(fit)
    fit.fit().modellist[1].draw_sample_splitting().fit()
    with refused("stale_fit", r"ATT\(4,3,4\)"):
        diagnose(fit)


def test_splits_drawn_after_the_fit_are_refused():
    fit = binary("DoubleMLDIDBinary", panel()).fit(store_models=True)
    assert len(adapt(fit)) == 1
    with refused("stale_fit"):
        diagnose(fit.draw_sample_splitting())


def test_the_fit_is_left_as_it_was_and_later_edits_do_not_matter():
    fit = multi(panel(), gt_combinations=TWO_CELLS[:1]).fit()
    before = pickle.dumps(fit.modellist[0].predictions), fit._dml_data.data.copy()
    first = diagnose(fit, attach=False).summary
    assert pickle.dumps(fit.modellist[0].predictions) == before[0]
    pd.testing.assert_frame_equal(fit._dml_data.data, before[1])
    fit._dml_data.data["a"] = 0.0
    pd.testing.assert_frame_equal(diagnose(fit).summary, first)


def test_a_subclass_is_read_as_its_parent():
    class Mine(dml.did.DoubleMLDIDMulti):
        pass

    fit = multi(panel(), gt_combinations=TWO_CELLS).fit()
    fit.__class__ = Mine
    assert_rebuilt(fit)
