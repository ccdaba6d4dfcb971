"""Experiments: rows or whole clusters are randomised."""

from __future__ import annotations

from functools import partial
from typing import Any

import doubleml as dml
import numpy as np
from numpy.random import Generator
from sklearn.dummy import DummyClassifier

from .populations import Array
from .scenario import LINE, LOGIT, Scenario, average_effect, coin, table

CONSTANT = DummyClassifier()


def coin_flip(rng: Generator, run: int, rows: int, share: float, noise: float) -> tuple[Any, float]:
    x = rng.standard_normal((rows, 4))
    d = 1.0 * (rng.random(rows) < share)
    rough = np.exp(x[:, 0]) + 2 * np.sin(3 * x[:, 1] * x[:, 2])
    y = d + rough + noise * rng.standard_normal(rows)
    return average_effect(table(x, y, d), classifier=CONSTANT), 1.0


def _villages(rng: Generator, count: int, spread: float) -> tuple[Array, Array, Array]:
    """The cluster, covariates and untreated outcome of about 1,200 rows.

    Sizes are lognormal with that ``spread``, and two covariates are constant within a cluster.
    """
    shares = rng.lognormal(0, spread, count)
    cluster = np.repeat(
        np.arange(count), 3 + rng.multinomial(1200 - 3 * count, shares / shares.sum())
    )
    shared, own = rng.standard_normal((count, 3))[cluster], rng.standard_normal((len(cluster), 3))
    y = shared[:, 0] + own[:, 0] + 0.7 * shared[:, 2] + own[:, 2]
    return cluster, np.hstack([shared[:, :2], own[:, :2]]), y


def cluster_trial(
    rng: Generator, run: int, count: int, spread: float, classifier: Any
) -> tuple[Any, float]:
    cluster, x, y = _villages(rng, count, spread)
    d = 1.0 * (rng.permutation(count) < count / 2)[cluster]
    return average_effect(table(x, y + d, d, cluster=cluster), classifier=classifier), 1.0


def unequal_clusters(rng: Generator, run: int) -> tuple[Any, float]:
    """A dose that varies between and within 20 clusters, a few of which hold most rows."""
    cluster, x, y = _villages(rng, 20, 1.0)
    d = 0.5 * x[:, 0] + rng.standard_normal(20)[cluster] + rng.standard_normal(len(y))
    return dml.DoubleMLPLR(table(x, y + d, d, cluster=cluster), LINE, LINE).fit(), 1.0


def curves_between_clusters(
    rng: Generator, run: int, count: int, slope: float, bend: float, binary: bool = False
) -> tuple[Any, float]:
    """Clusters of 10 rows. Both learners miss the squares of three covariates of the cluster."""
    cluster = np.repeat(np.arange(count), 10)
    x = rng.standard_normal((count, 3))[cluster]
    mean = np.sum(slope * x + bend * (x**2 - 1), axis=1) / np.sqrt(3)
    noise = (rng.standard_normal((2, count))[:, cluster] + rng.standard_normal((2, len(x)))) / 2
    d = coin(rng, 0.8 * mean[::10].clip(-2, 2))[cluster] if binary else mean + noise[0]
    data = table(x, d + mean + noise[1], d, cluster=cluster)
    return average_effect(data) if binary else dml.DoubleMLPLR(data, LINE, LINE).fit(), 1.0


RANDOMISED_ROWS = [
    Scenario(
        "coin-flip-rough", partial(coin_flip, rows=3000, share=0.5, noise=0.3), one_right=True
    ),
    Scenario("coin-flip-tenth", partial(coin_flip, rows=600, share=0.1, noise=1), one_right=True),
]
FEW_CLUSTERS = [
    Scenario(
        "trial-20-clusters",
        partial(cluster_trial, count=20, spread=0, classifier=CONSTANT),
        both_right=True,
    ),
    Scenario(
        "trial-60-unequal-clusters",
        partial(cluster_trial, count=60, spread=0.8, classifier=LOGIT),
        both_right=True,
    ),
    Scenario("dose-20-unequal-clusters", unequal_clusters, both_right=True),
    Scenario("dose-40-clusters-steep", partial(curves_between_clusters, count=40, slope=0, bend=1)),
    Scenario(
        "dose-60-clusters-bent", partial(curves_between_clusters, count=60, slope=1, bend=0.35)
    ),
    Scenario(
        "ate-60-clusters-steep",
        partial(curves_between_clusters, count=60, slope=0, bend=1, binary=True),
    ),
]
