import pickle

import doubleml as dml
import numpy as np
import pytest
from codes import refused
from did_fits import EFFECT, cross_sections, multi, needs_cross_sections, panel, unbalanced
from doubleml_fits import model
from numpy.testing import assert_allclose

from afect_doubleml import AfectError, diagnose
from afect_doubleml.hosts._doubleml._did import aggregated

# Not in the order of the host's aggregation, which sorts them.
CELLS = [(4, 3, 4), (3, 2, 4), (4, 2, 3), (3, 2, 3)]
NUMBERS = ["coef", "se", "bias", "bias_se", "corrected_coef", "corrected_se"]
each_kind = pytest.mark.parametrize("kind", ["group", "time", "eventstudy"])


@pytest.fixture(scope="module")
def fit():
    return multi(panel(1500, bend=0.6), gt_combinations=CELLS).fit()


@pytest.fixture(scope="module")
def cells(fit):
    return diagnose(fit).summary


def host_numbers(aggregation):
    tables = aggregation.aggregated_summary, aggregation.overall_summary
    return np.vstack([table[["coef", "std err"]] for table in tables])


@each_kind
def test_aggregates_have_the_hosts_rows_and_the_weighted_bias_of_their_cells(fit, cells, kind):
    aggregation = fit.aggregate(kind)
    summary = diagnose(fit, effects=aggregation).summary
    assert list(summary.index) == [*aggregation.aggregation_names, "overall"]
    assert_allclose(summary[["coef", "se"]], host_numbers(aggregation), rtol=1e-12)
    for column in "bias", "corrected_coef":
        expected = aggregation.aggregation_weights @ cells[column].iloc[fit.gt_index.compressed()]
        overall = aggregation.overall_aggregation_weights @ expected
        assert_allclose(summary[column], [*expected, overall])
    overall = summary.loc["overall"]
    assert overall.finding == "biased"
    assert abs(overall.corrected_coef - EFFECT) < 3 * overall.corrected_se < overall.coef - EFFECT


@pytest.mark.parametrize("is_panel", [True, pytest.param(False, marks=needs_cross_sections)])
def test_influence_summed_by_unit_gives_the_hosts_standard_errors(is_panel):
    frame = unbalanced(panel()) if is_panel else cross_sections()
    options = {"control_group": "not_yet_treated"} | ({} if is_panel else {"panel": False})
    fit = multi(frame, **options).fit()
    for kind in "group", "time", "eventstudy":
        derived = aggregated(fit, fit.aggregate(kind), None)
        influence = np.zeros((len(derived.records), frame.id.nunique()))
        for row, record in zip(influence, derived.records, strict=True):
            score = record.models[0].effect
            row[record.units] = score.rows(record.host.coef, np.ones(1)) / len(record.units)
        ours = np.linalg.norm(derived.combination.weights @ influence, axis=1)
        assert_allclose(ours, host_numbers(fit.aggregate(kind))[:, 1])


def test_repetitions_are_aggregated_before_their_median():
    fit = multi(panel(), gt_combinations=CELLS[:2], n_rep=3).fit()
    summary = diagnose(fit, effects=fit.aggregate("time")).summary
    assert_allclose(summary[["coef", "se"]], host_numbers(fit.aggregate("time")), rtol=1e-12)


def test_an_aggregate_of_one_cell_is_that_cell(fit, cells):
    aggregation = dml.did.DoubleMLDIDAggregation([fit.modellist[1].framework], np.eye(1))
    summary = diagnose(fit, effects=aggregation).summary
    assert_allclose(summary[NUMBERS].iloc[0], cells[NUMBERS].iloc[1], rtol=1e-3)


def test_an_event_study_marks_its_placebos(fit):
    coordinates = aggregated(fit, fit.aggregate("eventstudy"), None).combination.coordinates
    assert [(c.value, c.placebo) for c in coordinates[:-1]] == [(-1, True), (0, False), (1, False)]
    assert coordinates[-1] is None
    assert aggregated(fit, fit.aggregate("group"), None).combination.coordinates == ()


def test_cells_without_weight_are_not_tested(fit):
    records = aggregated(fit, fit.aggregate("group"), None).records
    assert [r.names[0] for r in records] == ["ATT(4,3,4)", "ATT(3,2,4)", "ATT(3,2,3)"]


@pytest.mark.filterwarnings("ignore:divide by zero")  # in the host
def test_placebos_alone_have_no_overall_effect():
    fit = multi(panel(), gt_combinations=[(4, 1, 2)]).fit()
    assert list(diagnose(fit, effects=fit.aggregate("eventstudy")).summary.index) == ["-2"]


def test_a_pickled_aggregation_still_belongs_to_its_fit(fit):
    assert (
        len(aggregated(fit, pickle.loads(pickle.dumps(fit.aggregate("time"))), None).records) == 3
    )


def test_an_aggregation_of_another_fit_is_refused(fit):
    other = multi(panel(1500, bend=0.6), gt_combinations=CELLS, n_folds=3).fit()
    for stranger in other, model("PLR").fit():
        with refused("other_fit"):
            diagnose(stranger, effects=fit.aggregate("group"))
    before = other.aggregate("group")
    other.modellist[0].draw_sample_splitting()
    with refused("other_fit"):
        diagnose(other.fit(), effects=before)


def test_an_aggregation_whose_weights_were_edited_is_refused(fit):
    aggregation = fit.aggregate("group")
    aggregation.aggregation_weights[0] *= 2
    with refused("other_fit"):
        diagnose(fit, effects=aggregation)


def test_an_aggregation_alone_shows_the_call(fit):
    with pytest.raises(AfectError, match="effects="):
        diagnose(fit.aggregate("group"))


def test_a_tiny_cohort_is_tested_only_as_part_of_a_sum():
    frame = panel()
    small = frame.id[frame.g == 4].unique()
    fit = multi(frame[~frame.id.isin(small[6:])], gt_combinations=[(3, 2, 3), (4, 3, 4)]).fit()
    summary = (report := diagnose(fit)).summary
    assert any("ATT(4,3,4)" in note and "has 6 units" in note for note in report.notes)
    assert_allclose(summary[["coef", "se"]], fit.summary[["coef", "std err"]])
    assert list(summary.bias.isna()) == [False, True]
    assert summary.finding.iloc[1] == "inconclusive"

    groups = fit.aggregate("group")
    report = diagnose(fit, effects=groups)
    assert_allclose(report.summary[["coef", "se"]], host_numbers(groups))
    assert report.summary.doubts.tolist() == ["", "untested", ""]
    assert not any("weight went untested" in note for note in report.notes)
    share = f"{groups.overall_aggregation_weights[1]:.0%} of overall"
    report = diagnose(fit, effects=groups, gram="loo")  # which no small cell takes
    assert any("untested" in note and share in note for note in report.notes)
