"""Messy input gives the clean answer, and bad input an error that names the cause."""

import tracemalloc

import brute_force as brute
import numpy as np
import pandas as pd
import pytest
from codes import refused
from scipy import sparse

from afect_doubleml import AfectError
from afect_doubleml.paper import SAMPLE_KERNELS
from afect_doubleml.ustats import if22, if33, if44

U, V, Z, W = brute.sample(0, rows=60, width=4, weighted=True)
GRAM = brute.some_gram(4)
CALLS = {
    **{g: lambda u, v, z, g=g: if22(u, v, z, gram=g) for g in SAMPLE_KERNELS},
    "train": lambda u, v, z: if22(u, v, z, gram="train", z_train=z[10:]),
    "clusters": lambda u, v, z: if22(u, v, z, clusters=np.arange(60) // 3),
    "if33": lambda u, v, z: if33(u, v, z, gram="est"),
    "if44": lambda u, v, z: if44(u, v, z, gram="rescaled"),
}
calls = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def pair(found):
    return np.array([found.value, found.se])


@calls
@pytest.mark.parametrize(
    "z",
    [
        Z * [1e12, 1e-12, 1, 3],
        Z @ GRAM,
        Z + np.array([0, 1e4, 0, 0]),
        np.column_stack([Z, Z[:, 1] - Z[:, 2], np.zeros(60)]),
        pd.DataFrame(Z),
        sparse.csc_array(Z),
        np.asfortranarray(Z),
    ],
    ids=["units", "mixed", "origin", "redundant", "frame", "csc", "fortran"],
)
def test_only_the_span_of_the_basis_matters(call, z):
    np.testing.assert_allclose(pair(call(U, V, z)), pair(call(U, V, Z)), rtol=1e-4)


def test_shrinkage_ignores_a_common_unit_and_redundant_columns():
    def shrunk(z):
        return pair(if22(U, V, z, gram="shrink", z_train=z[10:]))

    np.testing.assert_allclose(shrunk(1e9 * Z), shrunk(Z))
    np.testing.assert_allclose(shrunk(np.column_stack([Z, np.zeros(60)])), shrunk(Z))


def test_shrinkage_keeps_columns_of_very_different_units():
    def shrunk(z):
        return pair(if22(U, V, z, gram="shrink", z_train=z[10:]))

    standardised = Z / np.linalg.norm(Z[10:], axis=0)
    np.testing.assert_allclose(shrunk(Z * [1e7, 1, 1, 1e-7]), shrunk(standardised))


@calls
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_results_carry_the_units_of_the_residuals(call, unit):
    power = 4 if call is CALLS["if44"] else 2
    np.testing.assert_allclose(pair(call(unit * U, unit * V, Z)), unit**power * pair(call(U, V, Z)))


@calls
def test_zero_residuals_give_zero(call):
    assert not pair(call(0 * U, V, Z)).any()


@calls
def test_a_row_with_a_column_to_itself_does_not_blow_up(call):
    found = call(U, V, np.column_stack([Z, np.arange(60) == 30]))
    plain = call(U, V, Z)
    assert abs(found.value - plain.value) < plain.se
    assert found.se < 2 * plain.se


@calls
def test_inputs_are_not_changed(call):
    copies = [a.copy() for a in (U, V, Z)]
    call(*copies)
    assert all(map(np.array_equal, copies, (U, V, Z)))


def test_integers_lists_and_one_column_are_read_as_floats():
    z = np.arange(60) % 5
    assert if22(list(U), pd.Series(V), z) == if22(U, V, z[:, None] * 1.0)


WITH_NAN = np.where(np.arange(60) == 7, np.nan, U)
BAD = [
    (lambda: if22(WITH_NAN, V, Z), "`u` has missing"),
    (lambda: if22(U, V, Z * WITH_NAN[:, None]), "`z` has missing"),
    (lambda: if22(U, V, sparse.csr_matrix(Z * WITH_NAN[:, None])), "`z` has missing"),
    (lambda: if22(U, V, np.tile([np.inf, -np.inf], (60, 1))), "`z` has missing"),
    (lambda: if22(U, V[1:], Z), "`v` has length 59"),
    (lambda: if22(U, V, Z[1:]), "`z` has length 59"),
    (lambda: if22(U, V, Z[:, :0]), "`z` has shape"),
    (lambda: if22(U, V, sparse.csr_matrix((60, 0))), "`z` has shape"),
    (lambda: if22(pd.Series(U), pd.Series(V)[::-1], Z), "index of `v`"),
    (lambda: if22(U[:3], V[:3], Z[:3, :1]), "too few"),
    (lambda: if22(U[:4], V[:4], Z[:4]), "k = 4 columns but there are only 4 rows"),
    (lambda: if22(U, V, Z, gram_weights=np.arange(60) < 4), "only 4 rows"),
    (lambda: if22(U, V, Z, gram_weights=-W), "negative"),
    (lambda: if22(U, V, 0 * Z), "singular"),
    (lambda: if22(U, V, 0 * Z, gram="shrink", z_train=0 * Z), "singular"),
    (lambda: if22(U, V, Z, gram="train", z_train=Z * [1, 1, 1, 0]), "does not cover"),
    (lambda: if22(U, V, Z, gram="ridge"), "gram='ridge' is not known"),
    (lambda: if22(U, V, Z, gram=None), "`gram`"),
    (lambda: if22(U, V, Z, gram=np.eye(3)), "Pass a 4 × 4 matrix"),
    (lambda: if22(U, V, Z, gram=np.triu(GRAM)), "symmetric"),
    (lambda: if22(U, V, Z, gram=GRAM * np.nan), "finite"),
    (lambda: if22(U, V, Z, gram=np.ones((4, 4))), "singular"),
    (lambda: if22(U, V, Z, gram=-GRAM), "singular"),
    (lambda: if22(U, V, Z, gram=1 + 1e-9 * np.eye(4)), "ill-conditioned"),
    (lambda: if33(U, V, Z, gram=1 + 1e-9 * np.eye(4)), "ill-conditioned"),
    (lambda: if44(U, V, Z, gram=1 + 1e-9 * np.eye(4)), "ill-conditioned"),
    (lambda: if22(U, V, Z, gram="train"), "z_train="),
    (lambda: if22(U, V, Z, z_train=Z), "only gram='train' and 'shrink'"),
    (lambda: if33(U, V, Z, gram=GRAM, z_train=Z), "only gram='train' and 'shrink'"),
    (lambda: if22(U, V, Z, gram="train", z_train=Z[:, :3]), "same basis"),
    (lambda: if22(U, V, Z, gram="shrink", z_train=Z[:4]), "only 4 training rows"),
    (lambda: if22(U, V, Z, gram="train", z_train=Z * [1, 1, 1, 1e-3]), "ill-conditioned"),
    (lambda: if22(U, V, Z, gram="partial", gram_weights=W > 1), "u = v = 0"),
    (lambda: if22(U, V, Z, gram="quasi", clusters=np.arange(60) // 3), "clusters"),
    (lambda: if22(U, V, Z, clusters=np.arange(60) % 3), "only 3 clusters"),
    (lambda: if33(U, V, Z, gram="loo"), "gram='loo' is not known"),
    (lambda: if44(U, V, Z, gram="train"), "gram='train' is not known"),
    (lambda: if44(U, V, Z, Z[:, 1:], gram=GRAM), "different bases"),
    (lambda: if44(U, V, Z, Z[:, :2], gram=[1.0, 2.0, 3.0]), "`gram` has shape"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_refused(call, message):
    with pytest.raises(AfectError, match=message):
        call()


@pytest.mark.parametrize(
    "options", [{"gram": "loo"}, {"gram": "debiased"}, {"clusters": np.arange(60) // 3}]
)
def test_a_column_that_hangs_on_one_row_is_refused_by_the_leave_out_estimators(options):
    z = np.column_stack([Z, (np.arange(60) == 30) + 1e-3 * np.cos(np.arange(60))])
    with refused("unstable_gram"):
        if22(U, V, z, **options)


@pytest.mark.parametrize(
    ("rows", "width", "gram", "message"),
    [(20_001, 2000, "debiased", "limited to 20,000 rows"), (9000, 8193, "auto", "limit of 8,192")],
)
def test_limits_are_refused_before_allocating(rows, width, gram, message):
    u, z = np.ones(rows), sparse.eye(rows, width, format="csr")
    tracemalloc.start()
    with pytest.raises(AfectError, match=message):
        if22(u, u, z, gram=gram)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21
