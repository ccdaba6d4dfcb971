"""Published data generators, with the conditional means that they imply."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import toeplitz
from scipy.special import expit

from .populations import Array, Sample
from .scenario import seed_from

_WIDTH = 20
_DECAY = 1 / np.arange(1, _WIDTH + 1)


def _generate(family: str, name: str, rng: Generator, rows: int, **options: Any) -> list[Array]:
    np.random.seed(seed_from(rng))  # noqa: NPY002  The generators use the global state.
    make = getattr(import_module(f"doubleml.{family}.datasets"), name)
    return list(make(n_obs=rows, dim_x=_WIDTH, return_type="array", **options))


def ccddhnr(rng: Generator, rows: int) -> Sample:
    x, y, d = _generate("plm", "make_plr_CCDDHNR2018", rng, rows, alpha=0.5)
    m, g = x[:, 0] + expit(x[:, 2]) / 4, expit(x[:, 0]) + x[:, 2] / 4
    return Sample(x, y, d, {"ml_m": m, "ml_l": 0.5 * m + g}, 0.5)


def turrell(rng: Generator, rows: int) -> Sample:
    x, y, d = _generate("plm", "make_plr_turrell2018", rng, rows, theta=0.5)
    index = x @ _DECAY
    m = np.sinh(1) / (np.cosh(1) - np.cos(index)) / (2 * np.pi)
    return Sample(x, y, d, {"ml_m": m, "ml_l": 0.5 * m + np.sin(index) ** 2}, 0.5)


def irm(rng: Generator, rows: int) -> Sample:
    x, y, d = _generate("irm", "make_irm_data", rng, rows, theta=0.5)
    index = x @ _DECAY**2 / np.sqrt(_DECAY**2 @ toeplitz(0.5 ** np.arange(_WIDTH)) @ _DECAY**2)
    means = {"ml_m": expit(index * np.pi / np.sqrt(3)), "ml_g0": 0 * index, "ml_g1": 0.5 + index}
    return Sample(x, y, d, means, 0.5)


def chs(rng: Generator, rows: int) -> Sample:
    x, y, d, z = _generate("plm", "make_pliv_CHS2015", rng, rows, alpha=0.5, dim_z=1)
    g = x @ _DECAY**2
    r = g + x[:, 0]
    return Sample(x, y, d, {"ml_m": x[:, 0], "ml_r": r, "ml_l": 0.5 * r + g}, 0.5, z)


def kang_schafer(rng: Generator, rows: int) -> Sample:
    """Kang and Schafer (2007), with no effect. Both equations are linear in four unseen columns."""
    latent = rng.standard_normal((rows, 4))
    a, b, c, e = latent.T
    x = np.column_stack(
        [np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + e + 20) ** 2]
    )
    propensity = expit(latent @ [-1, 0.5, -0.25, -0.1])
    g = 210 + latent @ [27.4, 13.7, 13.7, 13.7]
    d = 1.0 * (rng.random(rows) < propensity)
    means = {"ml_m": propensity, "ml_g0": g, "ml_g1": g}
    return Sample(x, g + rng.standard_normal(rows), d, means, 0.0)
