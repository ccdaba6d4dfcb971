"""Coverage, false alarms and power where the covariates are up to half of the rows.

    python -m examples.studies.many_covariates [--publish]

Unless a design says otherwise: DoubleMLPLR, a lasso, 1,000 rows and 5 folds. Each run is fitted
once, and kept in ``--fits``.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from econml.dml import LinearDML
from lightgbm import LGBMRegressor
from numpy.random import Generator
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from afect_doubleml import diagnose

from .error_rates import catalogue
from .error_rates.designs import QUIET, first_four
from .error_rates.fitting import Design
from .error_rates.populations import (
    CLUSTER_ROWS,
    Array,
    Covariates,
    compliers,
    correlated,
    gauss,
    instrumental,
    panel,
    skewed,
    two_arms,
    uneven,
    varying_effect,
)
from .error_rates.populations import partially_linear as plr
from .error_rates.runs import FITS, fitted
from .error_rates.scenario import Scenario, seed_from
from .simulation import ROOT, finished, markdown, outcomes, parser, publish, rates

RUNS = 200
WIDE, NARROWER = gauss(300, 0.3), gauss(150, 0.3)
LASSO, LOGIT = Lasso(0.06, tol=1e-3), LogisticRegression(C=0.003)


def slow(x: Array) -> Array:
    """Coefficients that fall like one over the root of their rank, with a variance of about 0.5."""
    ranks = np.arange(1, x.shape[1] + 1)
    return x @ (0.28 * np.random.default_rng(0).choice([-1, 1], len(ranks)) / np.sqrt(ranks))


def rare(x: Array) -> Array:
    return slow(x) - 2.6


def factors(rng: Generator, rows: int) -> Array:
    loadings = np.random.default_rng(0).normal(0, 0.25, (10, 300))
    return rng.standard_normal((rows, 10)) @ loadings + 0.6 * rng.standard_normal((rows, 300))


def dummies(levels: int) -> Covariates:
    """Two normal columns, and a category whose largest level is nine times its smallest."""
    shares = np.linspace(1, 9, levels)
    return lambda rng, rows: np.column_stack(
        [gauss(2, 0)(rng, rows), np.eye(levels)[rng.choice(levels, rows, p=shares / shares.sum())]]
    )


def by_level(x: Array) -> Array:
    return 0.5 * x[:, 0] + x[:, 2:] @ np.random.default_rng(0).normal(0, 0.5, x.shape[1] - 2)


def partly_shared(rng: Generator, rows: int) -> Array:
    """A fifth of each column's variance lies between clusters."""
    shared = rng.standard_normal((rows // CLUSTER_ROWS + 1, 150))[np.arange(rows) // CLUSTER_ROWS]
    return np.sqrt(0.2) * shared + np.sqrt(0.8) * NARROWER(rng, rows)


def bent(x: Array) -> Array:
    return slow(x) + 0.5 * x[:, 1] * x[:, 2] + np.abs(x[:, 0])


def ripple(x: Array) -> Array:
    """No term of the dictionary comes near it."""
    return np.sqrt(2) * np.sin(5 * x[:, 0] * x[:, 1] + 7 * x[:, 2])


def rippled(x: Array) -> Array:
    return slow(x) + 0.6 * ripple(x)


def with_ripple(x: Array) -> Array:
    return np.column_stack([x, 5 * ripple(x)])


def knowing(learner: Any) -> Any:
    """A learner that is given the ripple, which ``diagnose`` is not."""
    return make_pipeline(FunctionTransformer(with_ripple), learner)


def modified(rng: Generator, seed: int) -> tuple[LinearDML, list[float]]:
    sample = plr(WIDE, slow, varying=lambda x: 0.5 * x[:, 0])(rng, 1000)
    fit = LinearDML(model_y=LASSO, model_t=LASSO, cv=5, random_state=seed_from(rng))
    fit.fit(sample.y, sample.d, X=sample.x[:, :1], W=sample.x[:, 1:], cache_values=True)
    return fit, [0.5 + 0.5 * sample.x[:, 0].mean(), 0.5, 0.5]


def design(name: str, population: Any, learner: Any = LASSO, **settings: Any) -> Design:
    return Design(name, population, learner, **{"classifier": LOGIT, **settings})


def arms(name: str, population: Any, learner: Any = LASSO, **settings: Any) -> Design:
    return design(name, population, learner, **{"model": "IRM", "rows": 1200, **settings})


SLOW, TREES = plr(WIDE, slow), LGBMRegressor(max_depth=3, n_estimators=40, max_bin=15, **QUIET)
IN_ARMS = two_arms(NARROWER, slow, slow)
GROUPS: dict[str, list[Design | Scenario]] = {
    "Sound fits": [
        design("few-coefficients", plr(WIDE, first_four(0.4)), Lasso(0.03, tol=1e-3)),
        design("least-squares", plr(NARROWER, slow), LinearRegression()),
        design("treatment-at-random", plr(WIDE, lambda x: 0 * x[:, 0], slow)),
        design("outcome-unrelated", plr(WIDE, slow, lambda x: 0 * x[:, 0], effect=0)),
        arms("ate-outcome-right", IN_ARMS, LinearRegression()),
        arms("ate-coin-flip", two_arms(NARROWER, lambda x: 0 * x[:, 0], bent)),
    ],
    "Partially linear": [
        catalogue.DESIGNS["dense-lasso"],
        design("slow-decay", SLOW),
        design("490-covariates", plr(gauss(490, 0.3), slow)),
        design("large-effect", plr(WIDE, slow, effect=5), Lasso(0.1, tol=1e-3)),
        design("factors-ridge", plr(factors, slow), Ridge(1000)),
        design("300-dummies", plr(dummies(300), by_level), Lasso(0.003, tol=1e-3)),
        design("skewed-uneven-noise", plr(skewed(200), slow, noise=uneven), Lasso(0.15, tol=1e-3)),
        design("curves-boosting", plr(NARROWER, bent), TREES),
        design("iv-type-2-folds", SLOW, options={"score": "IV-type", "n_folds": 2, "n_rep": 2}),
        Scenario("econml-modifier", modified),
    ],
    "Learners that know a curve which the search cannot find": [
        design("ripple-both", plr(WIDE, rippled), knowing(LASSO)),
        design("ripple-treatment", plr(WIDE, rippled), treatment_learner=knowing(LASSO)),
        design("ripple-outcome", plr(WIDE, rippled), knowing(LASSO), treatment_learner=LASSO),
        arms("ripple-ate", two_arms(NARROWER, rippled, rippled), knowing(LASSO)),
    ],
    "Instruments and average effects": [
        design("iv", instrumental(WIDE, slow, slow, slow, (0.7, 0.4)), model="PLIV"),
        arms("ate", two_arms(NARROWER, slow, slow, noise=uneven)),
        arms("att", varying_effect(IN_ARMS, lambda x: 0.5 * x[:, 0]), options={"score": "ATTE"}),
        arms("att-100-treated", two_arms(NARROWER, rare, slow), options={"score": "ATTE"}),
        arms("ate-150-dummies", two_arms(dummies(150), by_level, by_level), Lasso(0.005)),
        arms("late", compliers(NARROWER, slow, slow), model="IIVM"),
    ],
    "Clusters": [
        design("100-clusters", plr(partly_shared, slow, noise=correlated), Lasso(0.12)),
        arms("ate-120-clusters", two_arms(partly_shared, slow, slow, noise=correlated)),
        design("panel", panel(150, slow, slow), model="PLPR", options={"approach": "wg_approx"}),
    ],
}
DESIGNS = {one.name: one for group in GROUPS.values() for one in group}


def run(name: str, seed: int, fits: Path = FITS) -> pd.DataFrame:
    fit, effect, _ = fitted(DESIGNS[name], seed, fits)
    report = diagnose(fit, progress=False)
    return outcomes(report, effect).assign(named=report.sources["shape"].iloc[0] == "shrinkage")


def summary(runs: pd.DataFrame) -> str:
    lines: list[list[str]] = []
    for title, group in GROUPS.items():
        lines += [[f"**{title}**"]] * any(one.name in runs.design.values for one in group)
        for rows in filter(len, (runs[runs.design == one.name] for one in group)):
            found, bias = rates(rows), ((rows.coef - rows.effect) / rows.se).mean()
            shares = found[["fit_covers", "covers", "in_doubt", "rejected"]].tolist()
            shares.append(((rows.finding == "biased") & rows.named.astype(bool)).mean())
            cells = [f"{abs(bias):.1f}", *(f"{100 * s:.1f}" for s in shares), f"{found.width:.2f}"]
            lines.append([f"`{rows.design.iloc[0]}`", *cells])
    header = ["Design", "Bias", "Fit covers", "Covers", "In doubt", "Biased", "Traced", "Width"]
    return markdown(header, lines)


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, DESIGNS)
    command.add_argument("--fits", type=Path, default=FITS, help="the folder that keeps the fits")
    command.add_argument("--publish", action="store_true", help="renew docs/many-covariates.md")
    options = command.parse_args(arguments)
    task = partial(run, fits=options.fits)
    found = summary(finished(task, options, RUNS))
    print(found)
    if options.publish:
        publish(ROOT / "docs" / "many-covariates.md", designs=found)


if __name__ == "__main__":
    main()
