"""Few clusters, weak instruments, repeated folds, and folds that are too small."""

import re

import numpy as np
import pytest
from chance import assert_at_least
from codes import refused, warned
from crossfits import arguments, out_of_fold, report_of, row_of
from scipy import stats
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml import CrossFit, diagnose
from afect_doubleml.diagnostics._folds import shared_pairs
from afect_doubleml.diagnostics._measurement import degrees_of_freedom


def instrumented(seed, strength, instruments=1, rows=400):
    """The effect is 1, and the treatment's noise is nearly the outcome's."""
    rng = np.random.default_rng(seed)
    x, noise = rng.standard_normal((rows, 2)), rng.standard_normal(rows)
    z = 0.5 * x[:, [0]] + rng.standard_normal((rows, instruments))
    d = strength * z[:, 0] + x[:, 0] + noise
    y = d + x[:, 1] + 0.95 * noise + 0.3 * rng.standard_normal(rows)
    folds = np.arange(rows) % 2
    y_pred, d_pred, *z_pred = (out_of_fold(x, target, folds) for target in (y, d, *z.T))
    z, z_pred = z.squeeze(), np.array(z_pred).T.squeeze()
    predictions = {"y_pred": y_pred, "d_pred": d_pred, "z_pred": z_pred}
    return {"y": y, "d": d, "z": z, "x": x, "folds": folds, **predictions}


def test_equal_clusters_have_one_degree_of_freedom_fewer_than_their_number():
    assert degrees_of_freedom(np.tile([1.0, -1.0], 8)) == 15


def test_a_few_large_units_leave_few_degrees_of_freedom():
    assert degrees_of_freedom(np.r_[np.zeros(9995), np.ones(5)]) == pytest.approx(10, rel=1e-3)
    assert degrees_of_freedom(np.random.default_rng(0).standard_normal(1000)) is None


def test_few_clusters_widen_the_interval_at_least_as_students_t_does():
    clusters = np.arange(600) // 40
    row = row_of(arguments(folds=clusters % 3, height=0) | {"clusters": clusters})
    cutoff = (row.corrected_upper - row.corrected_coef) / row.corrected_se
    assert stats.t.ppf(0.975, 14) - 1e-9 <= cutoff < stats.t.ppf(0.975, 4)


def test_the_set_for_a_weak_instrument_ends_where_the_score_test_rejects():
    found = instrumented(0, 0.2, rows=1000)
    report = diagnose(CrossFit.instrumental(**found), basis=PolynomialFeatures(0))
    y, d, z = (found[name] - found[f"{name}_pred"] for name in "ydz")
    for end in report.confint().iloc[0]:
        score = (y - end * d - np.mean(y - end * d)) * (z - z.mean())
        assert abs(score.mean()) / stats.sem(score) == pytest.approx(1.96, rel=0.03)


def test_an_irrelevant_instrument_gives_the_whole_line():
    with warned("weak_denominator"):
        report = diagnose(CrossFit.instrumental(**instrumented(0, 0.0)))
    assert report.confint().iloc[0].tolist() == [-np.inf, np.inf]


@pytest.mark.slow
@pytest.mark.ignoring("weak_denominator")
@pytest.mark.parametrize("instruments", [1, 6])
def test_the_set_covers_where_the_fits_interval_does_not(instruments):
    own, recommended = [], []
    for seed in range(100):
        fit = CrossFit.instrumental(**instrumented(seed, 0.04, instruments))
        report = diagnose(fit, basis=PolynomialFeatures(1))
        row, (lower, upper) = report.summary.iloc[0], report.confint().iloc[0]
        own.append(abs(row.coef - 1) < 1.96 * row.se)
        recommended.append(lower < 1 < upper)
    assert np.mean(own) < 0.85
    assert_at_least(recommended, 0.95)


def test_shared_pairs_are_counted():
    labels = np.random.default_rng(0).integers(3, size=(60, 2))
    labels[:40, 1] = labels[:40, 0]
    together = [(column[:, None] == column) & ~np.eye(60, dtype=bool) for column in labels.T]
    assert shared_pairs(labels, None) == pytest.approx(together[1][together[0]].mean())


def test_a_repetition_on_the_same_folds_adds_nothing():
    once = arguments()
    repeated = {key: np.tile(once[key][:, None], 5) for key in ("y_pred", "d_pred", "folds")}
    repeated["folds"] = (repeated["folds"] + np.arange(5)) % 3  # other labels for the same folds
    assert row_of(once | repeated).bias_se == pytest.approx(row_of(once).bias_se)


@pytest.mark.ignoring("many_covariates")
@pytest.mark.parametrize(("rows", "cluster_rows"), [(40, 1), (100, 1), (120, 10), (60, 2)])
def test_the_advised_number_of_folds_does(rows, cluster_rows):
    units = np.arange(rows) // cluster_rows
    clusters = {"clusters": units} if cluster_rows > 1 else {}
    with refused("too_few_rows") as refusal:
        report_of(arguments(rows, folds=units % 10) | clusters)
    count = int(re.search(r"(\d+) folds would do", str(refusal.value))[1])
    report = report_of(arguments(rows, folds=units % count) | clusters)
    assert report.details.folds.tolist() == [count]


def test_too_few_rows_for_any_folds():
    with refused("too_few_rows", r"No number.* 20 rows"):
        report_of(arguments(20))
