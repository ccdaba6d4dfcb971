"""The fast forms equal the sums that define them."""

from itertools import permutations

import brute_force as brute
import numpy as np
import pytest
from scipy import sparse
from u_stats import ustat

from afect_doubleml.kernels._clusters import pair_squares
from afect_doubleml.kernels._gram import factor, sample_projection
from afect_doubleml.kernels._kernel import pair_variance
from afect_doubleml.paper import SAMPLE_KERNELS
from afect_doubleml.paper._choice import fixed_kernel, sample_kernel
from afect_doubleml.ustats import if22, if33, if44

GRAM = brute.some_gram(3)
CLUSTERS = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 4, 4, 5, 1, 6])

weighted = pytest.mark.parametrize("weighted", [False, True])
forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=1e-13)


@forms
@pytest.mark.parametrize("same", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_known_matrix_value_and_variance(seed, same, form):
    u, v, z, _ = brute.sample(seed, rows=10)
    u, v = u + seed, (u if same else v) + seed
    found = if22(u, v, form(z), gram=GRAM)
    unbiased, pairs = brute.variance_parts(np.outer(u, v) * brute.kernel_matrix(z, GRAM))
    assert found.value == exactly(brute.second_order(u, v, z, lambda i, j: np.linalg.inv(GRAM)))
    assert found.se**2 == exactly(max(unbiased, pairs))


def test_the_unbiased_variance_is_used_when_it_exceeds_the_pair_noise():
    rng = np.random.default_rng(0)
    u, z = 1 + rng.exponential(size=16) ** 2 / 2, np.ones((16, 1))
    unbiased, pairs = brute.variance_parts(np.outer(u, u))
    assert unbiased > pairs
    assert if22(u, u, z, gram=[[1.0]]).se ** 2 == exactly(unbiased)


@forms
@weighted
@pytest.mark.parametrize("gram", ["est", "rescaled", "loo", "quasi", "debiased"])
def test_sample_gram_estimators(gram, weighted, form):
    u, v, z, w = brute.sample(1, weighted=weighted)
    expected = brute.second_order(u, v, z, brute.sample_inverses(z, w)[gram])
    assert if22(u, v, form(z), gram=gram, gram_weights=w).value == exactly(expected)


@weighted
def test_partial(weighted):
    u, v, z, w = brute.sample(2, weighted=weighted)
    found = if22(u, v, z, gram="partial", gram_weights=w)
    assert found.value == exactly(brute.partial(u, v, z, w))


def test_auto_is_rescaled_and_loo_with_weights():
    u, v, z, w = brute.sample(3, weighted=True)
    assert if22(u, v, z) == if22(u, v, z, gram="rescaled")
    assert if22(u, v, z, gram_weights=w) == if22(u, v, z, gram="loo", gram_weights=w)


@forms
def test_training_matrix(form):
    u, v, z, _ = brute.sample(4)
    z_train = brute.sample(5, rows=60)[2]
    inverse = np.linalg.inv(z_train.T @ z_train / 60)
    found = if22(u, v, form(z), gram="train", z_train=form(z_train))
    assert found.value == exactly(brute.second_order(u, v, z, lambda i, j: inverse))


@forms
@weighted
def test_clusters_are_left_out_of_pairs_and_of_the_gram_matrix(weighted, form):
    u, v, z, w = brute.sample(6, weighted=weighted)
    total = 0.0
    for i, j in permutations(range(14), 2):
        if CLUSTERS[i] != CLUSTERS[j]:
            others = brute.moment(z, w, np.flatnonzero(CLUSTERS[j] == CLUSTERS))
            total += u[i] * z[i] @ np.linalg.solve(others, z[j]) * v[j]
    assert if22(u, v, form(z), gram_weights=w, clusters=CLUSTERS).value == exactly(total / 14)


def test_clusters_with_a_known_matrix():
    u, v, z, _ = brute.sample(7)
    kernel = np.outer(u, v) * brute.kernel_matrix(z, GRAM)
    expected = kernel[CLUSTERS[:, None] != CLUSTERS].mean()
    assert if22(u, v, z, gram=GRAM, clusters=CLUSTERS).value == exactly(expected)


def test_clusters_of_one_row_are_loo():
    u, v, z, _ = brute.sample(8, rows=400, width=8)
    clustered, plain = if22(u, v, z, clusters=np.arange(400)), if22(u, v, z, gram="loo")
    assert clustered.value == exactly(plain.value)
    assert clustered.se == pytest.approx(plain.se, rel=0.02)


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_pair_noise_of_several_columns(columns):
    rng = np.random.default_rng(9)
    z, (u, v) = rng.normal(size=(12, 3)), rng.normal(size=(2, 12, columns))
    v[:, 0] = u[:, 0] if columns == 3 else v[:, 0]
    kernel = (u @ v.T) * brute.kernel_matrix(z, GRAM)
    np.fill_diagonal(kernel, 0)
    assert pair_variance(factor(GRAM).project(z), u, v) == exactly(
        np.sum(kernel * (kernel + kernel.T))
    )


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_pair_noise_of_several_columns_of_cluster_sums(columns):
    left, right = np.random.default_rng(10).normal(size=(2, columns, 9, 4))
    kernel = np.einsum("pck,pdk->cd", left, right)
    np.fill_diagonal(kernel, 0)
    assert pair_squares(list(left), list(right)) == exactly(np.sum(kernel * (kernel + kernel.T)))


@weighted
@pytest.mark.parametrize("name", [*SAMPLE_KERNELS, "fixed", "third", "clusters", "fixed clusters"])
def test_both_partners_give_the_sum_over_columns(name, weighted):
    _, _, z, w = brute.sample(11, weighted=weighted)
    u, v = np.random.default_rng(11).normal(size=(2, 14, 2))
    clusters = CLUSTERS if "clusters" in name else None
    if name in (*SAMPLE_KERNELS, "clusters"):
        kernel = sample_kernel(name, sample_projection(z, w), w, clusters)
    else:
        kernel = fixed_kernel(factor(GRAM).project(z), w, clusters, 3 if name == "third" else 2)
    expected = sum(kernel.value(u[:, [c]], v[:, [c]]) for c in range(2))
    assert kernel.value(u, v) == exactly(expected)
    assert np.sum(v * kernel.apply_to_u(u)) / 14 == exactly(expected)
    # Two copies of one column pair are that pair, doubled.
    once = kernel.statistic(u[:, :1], v[:, :1])
    assert kernel.statistic(u[:, [0, 0]], v[:, [0, 0]]).se == exactly(2 * once.se)


@forms
@weighted
def test_third_order(weighted, form):
    u, v, z, w = brute.sample(12, rows=10, weighted=weighted)
    found = if33(u, v, form(z), gram=GRAM, gram_weights=w)
    assert found.value == exactly(brute.third_order(u, v, z, GRAM, w))
    own = if33(u, v, form(z), gram="est", gram_weights=w)
    assert own.value == exactly(brute.third_order(u, v, z, brute.moment(z, w) / 10, w))


def test_the_third_order_kernel_is_the_sum_of_the_two_public_statistics():
    u, v, z, w = brute.sample(13, weighted=True)
    both = fixed_kernel(factor(GRAM).project(z), w, None, order=3).value(u[:, None], v[:, None])
    parts = [f(u, v, z, gram=GRAM, gram_weights=w).value for f in (if22, if33)]
    assert both == exactly(sum(parts))


@forms
@pytest.mark.parametrize(("k_u", "k_v"), [(3, 3), (2, 3), (3, 1)])
def test_fourth_order(k_u, k_v, form):
    u, v, z, _ = brute.sample(14, rows=9)
    grams = [GRAM[:k, :k] for k in (k_u, k_v)]
    kernels = [brute.kernel_matrix(z[:, : len(g)], g) for g in grams]
    for gram in (GRAM, grams, [sparse.csr_matrix(g) for g in grams]):
        found = if44(u, v, form(z[:, :k_u]), form(z[:, :k_v]), gram=gram)
        assert found.value == exactly(brute.fourth_order(u, v, *kernels))


def test_fourth_order_with_a_two_by_two_matrix_as_lists():
    u, v, z, _ = brute.sample(15, width=2)
    assert if44(u, v, z, gram=GRAM[:2, :2].tolist()) == if44(u, v, z, gram=GRAM[:2, :2])


def test_orders_two_to_four_equal_the_u_stats_package():
    u, v, z, w = brute.sample(16, rows=300, width=12, weighted=True)
    gram = brute.some_gram(12)
    kernel, narrow = brute.kernel_matrix(z, gram), brute.kernel_matrix(z[:, :5], gram[:5, :5])
    second = ustat([np.outer(u, v) * kernel], "ij->")
    paths = ustat([u[:, None] * kernel, np.outer(w, v) * kernel], "il,lj->")
    fourth = ustat([np.outer(u, u) * kernel, np.outer(v, v) * narrow], "ij,lm->")
    assert if22(u, v, z, gram=gram).value == exactly(second)
    assert if33(u, v, z, gram=gram, gram_weights=w).value == exactly(second - paths)
    assert if44(u, v, z, z[:, :5], gram=gram).value == exactly(fourth)
