"""The variance and the degrees of freedom with few or unequal clusters."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_at_most, assert_covers
from crossfits import out_of_fold, report_of
from scipy import sparse

from afect_doubleml import CrossFit
from afect_doubleml.diagnostics._few_clusters import between_columns, cluster_leverage
from afect_doubleml.hosts import adapt
from afect_doubleml.kernels import jackknife_variance
from afect_doubleml.scores import FirstOrder
from afect_doubleml.tables import as_covariates


def clustered(seed, sizes, trial=False):
    """The effect is 1. One covariate, and part of each noise, is shared within a cluster."""
    rng, clusters = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    shared, own = (
        rng.standard_normal((3, len(sizes)))[:, clusters],
        rng.standard_normal((3, len(clusters))),
    )
    x, folds = np.column_stack([shared[0], own[0]]), clusters % 4
    d = 1.0 * (rng.permutation(len(sizes)) % 2)[clusters] if trial else shared[1] + own[1]
    y = d + x.sum(axis=1) + 0.7 * shared[2] + own[2]
    found = {"y": y, "d": d, "x": x, "folds": folds, "clusters": clusters}
    if not trial:
        return found | {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
    arms = {f"y{arm}_pred": out_of_fold(x, y, folds, d == arm) for arm in (0, 1)}
    return found | arms | {"propensity": np.full(len(y), 0.5)}


UNEQUAL = np.round(6 * 1.13 ** np.arange(24)).astype(int)


def test_the_variance_is_that_of_leaving_each_cluster_out():
    found = clustered(0, UNEQUAL)
    clusters, u, v = found["clusters"], found["y"] - found["y_pred"], found["d"] - found["d_pred"]
    first = FirstOrder(adapt(CrossFit.partially_linear(**found))[0].models[0].effect, clusters)
    rows = first.influence(0) * cluster_leverage(first, 0, between=0.0).factor
    left_out = np.array([u[k] @ v[k] / (v[k] @ v[k]) for k in (clusters != c for c in range(24))])
    expected = 23 / 24 * np.sum((left_out - first.theta) ** 2)
    assert jackknife_variance(rows, clusters) == pytest.approx(expected, rel=0.01)
    assert expected > 1.1 * jackknife_variance(first.influence(0), clusters)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_covariate_counts_by_its_share_between_clusters(form):
    clusters = np.arange(120) // 10
    between, within = 1.0 * (clusters % 2), 1.0 * (np.arange(120) % 2)
    x = np.column_stack([1e200 * between, within, between + within, np.ones(120)])
    assert between_columns(as_covariates(form(x), 120), clusters) == pytest.approx(1 + 1 + 0 + 0.5)


def test_the_degrees_of_freedom_count_the_clusters_that_hold_the_variance():
    def freedom(sizes):
        found = clustered(0, sizes, trial=True)
        score = adapt(CrossFit.average_effect(**found))[0].models[0].effect
        return cluster_leverage(FirstOrder(score, found["clusters"]), 0, between=0.0).freedom

    assert 18 < freedom(np.full(24, 30)) <= 23
    assert freedom(np.r_[600, 600, np.full(22, 10)]) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("sizes", "trial"), [(UNEQUAL, False), (np.full(20, 30), True)])
def test_the_interval_covers(sizes, trial):
    rows = pd.concat(report_of(clustered(seed, sizes, trial)).summary for seed in range(100))
    assert_covers(rows.corrected_lower, rows.corrected_upper, 1)
    assert_at_most(rows.in_doubt, 0.05)


def unclustered(seed, noise):
    """The effect is 1, and the treatment's own part is ``noise(rng)``."""
    rng = np.random.default_rng(seed)
    own = noise(rng)
    x, folds = rng.standard_normal((len(own), 2)), np.arange(len(own)) % 4
    d = x[:, 0] + own
    y = d + x.sum(axis=1) + rng.standard_normal(len(own))
    predictions = {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
    return {"y": y, "d": d, "x": x, "folds": folds} | predictions


def one_far_row(rng):
    """The first of 400 rows holds half of the sum of squares."""
    return np.r_[20.0, rng.standard_normal(399)]


def test_without_clusters_the_variance_is_that_of_leaving_each_row_out():
    found = unclustered(0, one_far_row)
    u, v = found["y"] - found["y_pred"], found["d"] - found["d_pred"]
    first = FirstOrder(adapt(CrossFit.partially_linear(**found))[0].models[0].effect, None)
    rows = first.influence(0) * cluster_leverage(first, 0, between=0.0).factor
    left_out = (u @ v - u * v) / (v @ v - v * v)
    expected = 399 / 400 * np.sum((left_out - left_out.mean()) ** 2)
    assert jackknife_variance(rows, None) == pytest.approx(expected, rel=0.01)
    assert expected > 1.5 * jackknife_variance(first.influence(0), None)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [one_far_row, lambda rng: rng.standard_t(3, 400)])
def test_the_interval_covers_where_a_few_rows_have_extreme_treatments(noise):
    rows = pd.concat(report_of(unclustered(seed, noise)).summary for seed in range(100))
    assert_covers(rows.corrected_lower, rows.corrected_upper, 1)
    assert_at_most(rows.in_doubt, 0.02)
