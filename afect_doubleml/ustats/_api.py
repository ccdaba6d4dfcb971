"""The public statistics: check the input, choose a kernel, evaluate it."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import AfectError, check_choice
from ..kernels import (
    DenseFactor,
    Projection,
    Statistic,
    check_dense_width,
    check_fewer_columns,
    dense_factor,
    known_projection,
    read_known,
    sample_projection,
    weighted_gram,
)
from ..paper import (
    SAMPLE_KERNELS,
    ThirdOrderKernel,
    fixed_kernel,
    fourth_order,
    outside_projection,
    sample_gram_name,
    sample_kernel,
)
from ..tables import Array, Matrix, dense, inputs

_TRAINED = ("train", "shrink")


def if22(
    u: Any,
    v: Any,
    z: Any,
    *,
    gram: Any = "auto",
    gram_weights: Any = None,
    clusters: Any = None,
    z_train: Any = None,
) -> Statistic:
    """Estimate the mean product of two learners' errors within the span of ``z``.

    This is the mean of u_i z_i′ Ω⁻¹ z_j v_j over pairs i ≠ j, with Ω = E[w z z′]. It takes
    O(n k²) time and forms no n × n matrix.

    Parameters
    ----------
    u, v : (n,) arrays
        Out-of-sample residuals.
    z : (n, k) array or sparse matrix
        The basis. It must not depend on these rows' outcomes.
    gram : str or (k, k) matrix
        Ω itself, or its estimator: "rescaled", "loo", "partial", "est", "quasi", "debiased",
        "train" or "shrink". "auto" is "rescaled", or "loo" with weights or clusters.
    gram_weights : (n,) array, optional
        The w in Ω.
    clusters : (n,) labels, optional
        Pairs within a cluster are left out, and the standard error is clustered.
    z_train : (m, k) matrix, optional
        The basis on other rows, for "train" and "shrink". With weights, scale its rows by √w.

    Returns
    -------
    Statistic
        The estimate and its standard error.

    Examples
    --------
    Both residuals hold the same error, whose mean square is 1.

    >>> import numpy as np
    >>> from afect_doubleml.ustats import if22
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=(5000, 3))
    >>> u, v = rng.normal(size=(2, 5000)) + z[:, 0]
    >>> found = if22(u, v, z)
    >>> abs(found.value - 1) < 3 * found.se < 0.2
    True
    """
    inputs.check_aligned({"u": u, "v": v, "z": z, "weights": gram_weights, "clusters": clusters})
    u, v, z, weights = _sample(u, v, z, gram_weights)
    codes = inputs.cluster_codes(clusters, len(u))
    _check_trained(gram, z_train)
    if isinstance(gram, str) and gram not in _TRAINED:
        check_choice("gram", gram, ("auto", *SAMPLE_KERNELS, *_TRAINED))
        name = sample_gram_name(gram, weights is not None, codes is not None, len(u))
        if name == "partial" and weights is not None and (abs(u) + abs(v))[weights == 0].any():
            raise AfectError("gram='partial' needs u = v = 0 where w = 0. Use gram='loo'.")
        kernel = sample_kernel(name, sample_projection(z, weights), weights, codes)
    else:
        kernel = fixed_kernel(_fixed_projection(z, gram, weights, z_train, ()), weights, codes)
    return kernel.statistic(u[:, None], v[:, None])


def if33(
    u: Any, v: Any, z: Any, *, gram: Any, gram_weights: Any = None, z_train: Any = None
) -> Statistic:
    """The third-order increment; add it to ``if22`` with the same Gram matrix.

    It is minus the mean of u_i z_i′ Ω⁻¹ (w_l z_l z_l′ − Ω) Ω⁻¹ z_j v_j over distinct i, l and j.

    Parameters
    ----------
    u, v, z, gram_weights, z_train
        As in ``if22``.
    gram : (k, k) matrix, "train", "shrink" or "est"
        The estimate of Ω that is corrected.

    Returns
    -------
    Statistic
        The estimate and its standard error.

    Examples
    --------
    A Gram matrix that is too small inflates IF22, and IF33 takes most of that back.

    >>> import numpy as np
    >>> from afect_doubleml.ustats import if22, if33
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=(5000, 3))
    >>> u, v = rng.normal(size=(2, 5000)) + z[:, 0]
    >>> gram = 0.8 * np.eye(3)
    >>> second, third = if22(u, v, z, gram=gram), if33(u, v, z, gram=gram)
    >>> abs(second.value + third.value - 1) < abs(second.value - 1) / 2
    True
    """
    inputs.check_aligned({"u": u, "v": v, "z": z, "gram_weights": gram_weights})
    u, v, z, weights = _sample(u, v, z, gram_weights)
    _check_trained(gram, z_train)
    projection = _fixed_projection(z, gram, weights, z_train, ("est",))
    return ThirdOrderKernel(projection, weights, alone=True).statistic(u[:, None], v[:, None])


def if44(u: Any, v: Any, z_u: Any, z_v: Any = None, *, gram: Any) -> Statistic:
    """Estimate the product of the two learners' projected mean squared errors.

    Parameters
    ----------
    u, v : (n,) arrays
        Out-of-sample residuals.
    z_u, z_v : (n, k) arrays or sparse matrices
        The two learners' bases; by default they are the same.
    gram : matrix, pair of matrices, "est" or "rescaled" (also called "auto")
        One matrix serves two bases of different sizes when the smaller is the first columns of
        the larger.

    Returns
    -------
    Statistic
        The estimate and its standard error.

    Examples
    --------
    >>> import numpy as np
    >>> from afect_doubleml.ustats import if44
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=(5000, 3))
    >>> u, v = rng.normal(size=(2, 5000)) + z[:, 0]
    >>> found = if44(u, v, z, gram=np.eye(3))
    >>> abs(found.value - 1) < 3 * found.se
    True
    """
    inputs.check_aligned({"u": u, "v": v, "z_u": z_u, "z_v": z_v})
    u, v, z_u, _ = _sample(u, v, z_u, None)
    bases = [z_u] if z_v is None else [z_u, _basis("z_v", z_v, len(u))]
    if isinstance(gram, tuple | list) and len(gram) == 2 and np.ndim(gram[0]) == 2:
        bases, grams = [z_u, bases[-1]], list(gram)
    else:
        grams = [_leading_block(gram, z, max(bases, key=lambda b: b.shape[1])) for z in bases]
    names = ("auto", "rescaled", "est")
    parts = [_fixed_projection(z, g, None, None, names) for z, g in zip(bases, grams, strict=True)]
    return fourth_order(u, v, parts[0], parts[-1])


def _sample(u: Any, v: Any, z: Any, weights: Any) -> tuple[Array, Array, Matrix, Array | None]:
    u = inputs.vector("u", u)
    rows = len(u)
    if rows < 4:
        raise AfectError(
            f"There are {rows} rows, too few for a standard error. Pass 4 or more.",
            code="too_few_rows",
        )
    if weights is not None:
        weights = inputs.row_weights("gram_weights", weights, rows)
    return u, inputs.vector("v", v, rows), _basis("z", z, rows), weights


def _basis(name: str, z: Any, rows: int | None) -> Matrix:
    if sparse.issparse(z):
        z = sparse.csr_matrix(z, dtype=float)
    elif not (isinstance(z, np.ndarray) and z.dtype == float and z.ndim == 2 and z.size):
        return inputs.columns(name, z, rows)
    if 0 in z.shape:
        raise AfectError(f"`{name}` has shape {z.shape}. Pass at least one row and one column.")
    inputs.check_length(name, z.shape[0], rows)
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.isfinite(z @ np.ones(z.shape[1])).all()
    if not finite:
        raise AfectError(f"`{name}` has missing or infinite values. Impute them first.")
    return z


def _check_trained(gram: Any, z_train: Any) -> None:
    trained = isinstance(gram, str) and gram in _TRAINED
    if trained and z_train is None:
        raise AfectError(f"gram={gram!r} is estimated from other rows. Pass them as `z_train=`.")
    if z_train is not None and not trained:
        raise AfectError("`z_train` serves only gram='train' and 'shrink'. Pass one of those.")


def _leading_block(gram: Any, z: Matrix, widest: Matrix) -> Any:
    width = z.shape[1]
    if isinstance(gram, str) or width == widest.shape[1]:
        return gram
    if not np.array_equal(dense(z[:64]), dense(widest[:64, :width])):
        raise AfectError("`z_u` and `z_v` are different bases. Pass gram=(gram_u, gram_v).")
    return read_known(gram, widest.shape[1])[:width, :width]


def _fixed_projection(
    z: Matrix, gram: Any, weights: Array | None, z_train: Any, in_sample: Collection[str]
) -> Projection:
    """K for a matrix treated as fixed. ``in_sample`` names the plug-in estimates allowed."""
    rows, width = z.shape
    if not isinstance(gram, str):
        return known_projection(z, gram)
    check_choice("gram", gram, (*in_sample, *(() if "auto" in in_sample else _TRAINED)))
    check_dense_width(width)
    if gram in in_sample:
        check_fewer_columns(width, rows)
        root = dense_factor(weighted_gram(z, weights) / rows).root
        gain = 1.0 if gram == "est" else (rows - 1) / (rows - root.shape[1])
        return DenseFactor(root * np.sqrt(gain)).project(z)
    z_train = _basis("z_train", z_train, None)
    if z_train.shape[1] != width:
        raise AfectError(
            f"`z_train` has {z_train.shape[1]} columns and `z` has {width}. Pass the same basis."
        )
    size = z_train.shape[0]
    check_fewer_columns(width, size, "training rows")
    moment = weighted_gram(z_train) / size
    return outside_projection(z, weights, moment, size if gram == "shrink" else None)
