"""Which of EconML's classes a fit is, and what kind of final stage it has."""

from __future__ import annotations

from typing import Any

from ...errors import AfectError


def host_class(fit: Any) -> str | None:
    """The name of the most specific EconML class of ``fit``. Mixins only add methods."""
    return next((name for name in _host_classes(fit) if not name.endswith("Mixin")), None)


def is_dr_learner(fit: Any) -> bool:
    """Whether the final stage regresses doubly robust outcomes, and not residuals."""
    return "DRLearner" in _host_classes(fit)


def is_least_squares(fit: Any) -> bool:
    """Whether the final stage is ordinary least squares, and so has a linear score."""
    model = fit.model_final_
    known = ("StatsModelsLinearRegression", "LinearRegression")
    return type(model).__name__ in known and not getattr(model, "positive", False)


def is_featurized(fit: Any) -> bool:
    """Whether the fit has a ``treatment_featurizer``."""
    return fit.transformer is not None and not fit.discrete_treatment


def not_fitted(fit: Any) -> AfectError:
    return AfectError(
        f"This {type(fit).__name__} is not fitted, or its last fit failed. Call its `fit` first.",
        code="not_fitted",
    )


def _host_classes(fit: Any) -> list[str]:
    return [cls.__name__ for cls in type(fit).__mro__ if cls.__module__.startswith("econml.")]
