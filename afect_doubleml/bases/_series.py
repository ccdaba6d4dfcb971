"""Combine the functions of single covariates into an additive or a tensor-product basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import reduce
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..errors import AfectError, check_choice
from ..scores import outer_rows
from ..tables import Array, Covariates, Matrix, dense
from ._axes import Axis, each_column, find_axes
from ._interface import check_memory, coding_of, fits_in_memory, read, read_like

# A large Gram matrix is factored as a band, which a dense column would prevent.
MAX_WITH_LINES = 8192  # columns
_MAX_SIZE_WITH_LINE = 2048


@dataclass(frozen=True)
class SeriesBasis(ABC):
    """The options and methods that the built-in bases share; ``SplineBasis`` describes them."""

    sizes: int | Sequence[int] | None = None
    tensor: bool = False
    scale: Literal["quantile", "range", "unit"] = "quantile"

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, ("quantile", "range", "unit"))
        if not isinstance(self.tensor, bool | np.bool_):
            raise AfectError(f"tensor={self.tensor!r} is not a flag. Pass True or False.")
        if self.sizes is None:
            return
        given = list(self.sizes) if np.iterable(self.sizes) else [self.sizes]  # type: ignore[arg-type]
        if not given:
            raise AfectError("`sizes` is empty. Pass at least one size, or None.")
        object.__setattr__(self, "sizes", tuple(sorted({self._checked(size) for size in given})))

    @property
    def label(self) -> str:
        """The call that makes this basis."""
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        options = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({options})"

    def fit(self, x: Any, targets: Array | None = None) -> FittedSeries:
        """Learn each covariate's scale, or its levels, from training rows."""
        x = read(x)
        return FittedSeries(self, find_axes(x, self.scale), coding_of(x))

    def path_sizes(self, x: Any, limit: int) -> tuple[int, ...]:
        """``sizes`` if given, and else a path of bases with at most ``limit`` columns."""
        x = read(x)
        fitted = self.fit(x)
        if isinstance(self.sizes, tuple):
            fitted.check_memory(self.sizes[-1], len(x))
            return self.sizes
        by_width: dict[int, int] = {}
        for size in self._candidates():
            width, entries = fitted.width(size), len(x) * fitted.row_entries(size)
            if width > limit or not fits_in_memory(width, entries):
                break
            by_width.setdefault(width, size)
            if size > 2 and not fitted.continuous:
                break
        if not by_width and self.tensor and len(fitted.continuous) > 1:
            raise AfectError(
                f"A tensor basis over {len(fitted.continuous)} continuous covariates is too large: "
                f"these rows allow {limit:,} columns. Use tensor=False or basis='learned'."
            )
        return tuple(by_width.values()) or (1,)

    def _checked(self, size: Any) -> int:
        return whole_number("sizes", size, 1)

    @abstractmethod
    def _candidates(self) -> Iterable[int]:
        """The rising sizes from which a default path is cut."""

    @abstractmethod
    def _functions(self, axis: Axis, unit: Array, size: int) -> Matrix:
        """``size`` columns that span the constant, and no longer do without the first."""

    @abstractmethod
    def _overlap(self, size: int) -> int:
        """How many of the functions are non-zero at one point."""

    def _lacks_line(self, size: int) -> bool:
        """Whether the covariate itself is to be added to the functions."""
        return False


@dataclass(frozen=True)
class FittedSeries:
    """A basis that knows its covariates' scales. It holds no rows of data."""

    basis: SeriesBasis
    axes: tuple[Axis, ...]
    coding: Covariates

    @property
    def continuous(self) -> list[Axis]:
        return [axis for axis in self.axes if not axis.discrete]

    def width(self, size: int) -> int:
        """The number of columns, k, at this size."""
        return self._width(size, self._adds_lines(size))

    def row_entries(self, size: int) -> int:
        """At most how many numbers a row stores."""
        each, count = self.basis._overlap(size) + self._adds_lines(size), len(self.continuous)
        return (each**count if self.basis.tensor else each * count) + len(self.axes) - count + 1

    def check_memory(self, size: int, rows: int) -> None:
        what = f"{self.basis.label} at size {size:,}"
        check_memory(what, self.width(size), rows * self.row_entries(size))

    def transform(self, x: Any, size: int) -> Matrix:
        """The basis on the rows of ``x``: a CSR matrix, or an array if no function is local."""
        x, size = read_like(self.coding, x), self.basis._checked(size)
        self.check_memory(size, len(x))
        if size == 1:
            return np.ones((len(x), 1))
        axes, lines = {axis.column: axis for axis in self.axes}, self._adds_lines(size)
        smooth: list[Matrix] = []
        discrete = []
        for j, values in enumerate(each_column(x)):
            if (axis := axes.get(j)) is None:
                continue
            unit = axis.unit(values)
            if axis.discrete:
                discrete.append(
                    axis.dummies(unit) if size > 2 else sparse.csr_matrix(unit[:, None])
                )
                continue
            part = self.basis._functions(axis, unit, size)
            part = _side_by_side([part, 2 * unit[:, None] - 1]) if lines else part
            smooth.append(part if self.basis.tensor or not smooth else part[:, 1:])
        if smooth and self.basis.tensor:
            smooth = [reduce(_row_products, smooth)]
        if smooth and not sparse.issparse(smooth[0]) and len(discrete) <= len(smooth):
            discrete = [dense(part) for part in discrete]
        return _side_by_side([*(smooth or [np.ones((len(x), 1))]), *discrete])

    def _adds_lines(self, size: int) -> bool:
        small = size <= _MAX_SIZE_WITH_LINE and self._width(size, True) <= MAX_WITH_LINES
        return small and self.basis._lacks_line(size)

    def _width(self, size: int, lines: bool) -> int:
        each, count = size + lines, len(self.continuous)
        levels = [len(axis.points) for axis in self.axes if axis.discrete]
        discrete = sum(levels) - len(levels) if size > 2 else len(levels) * (size - 1)
        return discrete + (each**count if self.basis.tensor else 1 + (each - 1) * count)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise AfectError(f"`{name}` holds {value!r}. Pass whole numbers of {least} or more.")
    return int(value)


def local_columns(values: Array, columns: Array, width: int) -> Matrix:
    """A CSR matrix from the same number of entries in each row. Repeated positions add up."""
    rows, each = values.shape
    entries = (values.ravel(), columns.ravel(), np.arange(rows + 1) * each)
    matrix = sparse.csr_matrix(entries, shape=(rows, width))
    matrix.sum_duplicates()
    return matrix


def _side_by_side(parts: list[Matrix]) -> Matrix:
    if any(map(sparse.issparse, parts)):
        return sparse.hstack([sparse.csr_matrix(part) for part in parts], format="csr")
    return np.hstack(parts)


def _row_products(left: Matrix, right: Matrix) -> Matrix:
    """Each row is the Kronecker product of the two matrices' rows."""
    if not sparse.issparse(left):
        return outer_rows(left, right)
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    repeated = right[rows]  # one row of ``right`` for each entry of ``left``
    counts = np.diff(repeated.indptr)
    values = repeated.data * np.repeat(left.data, counts)
    columns = repeated.indices + np.repeat(left.indices * right.shape[1], counts)
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    return sparse.csr_matrix((values, columns, repeated.indptr[left.indptr]), shape=shape)
