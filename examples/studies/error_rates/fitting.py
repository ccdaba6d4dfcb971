"""Fit DoubleML to a sample, and work out the true bias given the learners that it trained."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import doubleml as dml
import numpy as np
import pandas as pd
from numpy.random import Generator
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression, LogisticRegression

from .populations import Array, DataSet, Population, Sample
from .scenario import Scenario, seed_from

_FRESH_ROWS = 10_000  # shared out among the folds' learners
_CLIP = 0.01  # DoubleML's default for propensities


@dataclass(frozen=True)
class Design:
    """``set_aside`` designs had no part in choosing the method's settings.

    In a ``both_right`` design, every learner has the true functional form. Where the true bias is
    not worked out, that or ``one_right`` marks the design as sound.
    """

    name: str
    population: Population | DataSet
    learner: Any = field(default_factory=LinearRegression)
    model: str = "PLR"
    rows: int = 1000
    classifier: Any = field(default_factory=LogisticRegression)
    treatment_learner: Any = None  # in a partially linear model; by default ``learner``
    treatments: int = 1  # the last columns of x are the others; only d's effect is studied
    options: dict[str, Any] = field(default_factory=dict)
    set_aside: bool = False
    both_right: bool = False
    one_right: bool = False
    poor_overlap: bool = False

    @property
    def missing(self) -> str | None:
        """What must be there before the design can run."""
        if isinstance(self.population, DataSet) and not find_spec(self.population.package):
            return f"{self.population.package} is not installed"
        return None

    def at_most(self, runs: int) -> int:
        """No more runs than there are independent draws."""
        return min(runs, getattr(self.population, "draws", None) or runs)


class Fitted(NamedTuple):
    fit: Any
    effect: Any  # a number, or one for each of the fit's effects
    bias: float  # NaN where it is not worked out


def fit_design(design: Design | Scenario, seed: int) -> Fitted:
    rng = np.random.default_rng([seed, *design.name.encode()])
    if isinstance(design, Scenario):
        np.random.seed(seed_from(rng))  # noqa: NPY002  DoubleML splits with the global state.
        return Fitted(*design.make(rng, seed), np.nan)
    if isinstance(design.population, DataSet):
        sample = design.population.read(rng, seed)
        fit = _fit(design, sample, rng, store_models=False)
        return Fitted(fit, sample.effect, _noiseless_estimate(fit, sample) - sample.effect)
    whole = design.population(rng, design.rows + max(_FRESH_ROWS, design.rows))
    fit = _fit(design, whole.rows(slice(design.rows)), rng, store_models=True)
    biases = [np.nan]
    # A panel's learners see transformed data, and calibration is not among the stored models.
    if design.model != "PLPR" and "ps_processor_config" not in design.options:
        biases = [_true_bias(design, fit, whole, rep) for rep in range(fit.n_rep)]
    fit._models = None  # as if they had never been stored
    return Fitted(fit, _effect(fit, whole), float(np.median(biases)))


def _effect(fit: Any, whole: Sample) -> float:
    if fit.score == "APO":
        return float(np.average(whole.means["ml_g1"], weights=whole.mean_weights))
    if np.isnan(whole.effect):
        weights = _mean_weights(whole) * (whole.means["ml_m"] if fit.score == "ATTE" else 1)
        return float(np.average(whole.means["ml_g1"] - whole.means["ml_g0"], weights=weights))
    return whole.effect


def _mean_weights(sample: Sample) -> Array:
    return np.ones(len(sample.y)) if sample.mean_weights is None else sample.mean_weights


def _fit(design: Design, sample: Sample, rng: Generator, *, store_models: bool) -> Any:
    np.random.seed(seed_from(rng))  # noqa: NPY002  DoubleML splits with the global state.
    return _model(design, sample).fit(store_models=store_models)


def _noiseless_estimate(fit: Any, sample: Sample) -> float:
    """The partially linear effect or the ATT, from the same predictions and y without its noise."""
    predicted = {name: values[:, 0, 0] for name, values in fit.predictions.items()}
    residual = sample.d - predicted["ml_m"]
    if fit.score == "ATTE":
        weights = residual / (1 - predicted["ml_m"])
        return float(weights @ (sample.means["y"] - predicted["ml_g0"]) / sample.d.sum())
    return float(residual @ (sample.means["y"] - predicted["ml_l"]) / (residual @ residual))


def _model(design: Design, sample: Sample) -> Any:
    names = [f"x{j}" for j in range(sample.x.shape[1])]
    frame = pd.DataFrame(sample.x, columns=names).assign(y=sample.y, d=sample.d)
    controls = len(names) - design.treatments + 1
    roles = {"y_col": "y", "d_cols": ["d", *names[controls:]], "x_cols": names[:controls]}
    if sample.z is not None:
        roles["z_cols"] = [f"z{j}" for j in range(sample.z.shape[1])]
        frame[roles["z_cols"]] = sample.z
    if sample.clusters is not None:
        frame["unit"] = sample.clusters
    if design.model == "PLPR":
        frame["time"] = frame.groupby("unit").cumcount()
        data = dml.DoubleMLPanelData(frame, **roles, t_col="time", id_col="unit", static_panel=True)
    else:
        data = dml.DoubleMLData(frame, **roles, cluster_cols="unit" if "unit" in frame else None)
    iv_type = design.options.get("score") == "IV-type"
    regressors = {"PLR": 2, "PLPR": 2, "PLIV": 3}.get(design.model, 1) + iv_type
    classifiers = {"IRM": 1, "APO": 1, "IIVM": 2}.get(design.model, 0)
    learners = [design.learner] * regressors + [design.classifier] * classifiers
    if design.treatment_learner is not None:
        learners[1] = design.treatment_learner
    options = design.options | _weight_option(design, sample)
    return getattr(dml, f"DoubleML{design.model}")(data, *map(clone, learners), **options)


def _weight_option(design: Design, sample: Sample) -> dict[str, Any]:
    """DoubleML wants weights with a mean of one, but an indicator for the ATT."""
    if sample.weights is None:
        return {}
    scale = 1 if design.options.get("score") == "ATTE" else sample.weights.mean()
    weights, given_x = sample.weights / scale, sample.mean_weights / scale
    if np.array_equal(weights, given_x):
        return {"weights": weights}
    return {"weights": {"weights": weights, "weights_bar": given_x[:, None]}}


def _true_bias(design: Design, fit: Any, whole: Sample, rep: int) -> float:
    """The mean of the score at the true effect over the mean of its slope, on fresh rows."""
    parts = np.array_split(np.arange(design.rows, len(whole.y)), fit.n_folds)
    means = []
    for fold, rows in enumerate(parts):
        fresh = whole.rows(rows)

        @cache
        def predict(learner: str, fold: int = fold, fresh: Sample = fresh) -> Array:
            models = fit.models[learner]["d"][rep]
            if models is None:  # ``subgroups`` declares this arm's treatment to be constant
                return fresh.means[learner]
            model, x = models[fold], fresh.x
            return model.predict_proba(x)[:, 1] if is_classifier(model) else model.predict(x)

        if design.model in ("PLR", "PLIV"):
            means.append(np.mean(_residual_products(fit, rep, fresh, predict), axis=1))
        else:
            truth = fresh.means
            slope = truth["ml_m"] if fit.score == "ATTE" else 1
            if fit.score == "LATE":
                slope = truth["ml_r1"] - truth["ml_r0"]
            sides = _arm_product(fit, truth, predict, whole.effect), slope
            means.append([np.mean(_mean_weights(fresh) * side) for side in sides])
    return float(np.divide(*np.mean(means, axis=0)))


def _residual_products(
    fit: Any, rep: int, fresh: Sample, predict: Callable[[str], Array]
) -> tuple[Array, Array]:
    truth, treatment = fresh.means, "ml_m" if fresh.z is None else "ml_r"
    if fit.score == "IV-type":
        error, slope = truth["ml_g"] - predict("ml_g"), fresh.d
    else:
        error = (
            truth["ml_l"] - predict("ml_l") - fresh.effect * (truth[treatment] - predict(treatment))
        )
        slope = fresh.d - predict(treatment)
    names = [name for name in fit.predictions if name.startswith("ml_m")]
    predicted = np.column_stack([predict(name) for name in names])
    observed = fresh.d[:, None] if fresh.z is None else fresh.z
    sides = [truth["ml_m"][:, None] - predicted, observed - predicted]
    if len(names) > 1:  # several instruments enter through their index in the fit
        seen = {k: (fit.nuisance_targets[k] - v)[:, rep, 0] for k, v in fit.predictions.items()}
        index = LinearRegression().fit(np.array([seen[k] for k in names]).T, seen["ml_r"])
        sides = [index.predict(side) for side in sides]
    return error * sides[0].ravel(), slope * sides[1].ravel()


def _arm_product(
    fit: Any, truth: dict[str, Array], predict: Callable[[str], Array], effect: float
) -> Array:
    propensity, used = truth["ml_m"], np.clip(predict("ml_m"), _CLIP, 1 - _CLIP)
    on, off = propensity / used, (1 - propensity) / (1 - used)
    if getattr(fit, "normalize_ipw", False):
        on, off = on / on.mean(), off / off.mean()
    if fit.score == "APO":
        return (truth["ml_g1"] - predict("ml_g_d_lvl1")) * (on - 1)
    errors = [truth[name] - predict(name) for name in ("ml_g0", "ml_g1")]
    if fit.score == "ATTE":
        return errors[0] * (1 - off)
    if fit.score == "LATE":
        errors = [
            e - effect * (truth[k] - predict(k))
            for e, k in zip(errors, ("ml_r0", "ml_r1"), strict=True)
        ]
    return errors[1] * (on - 1) - errors[0] * (off - 1)
