"""What a paper's reader asks of a fit: the name of its outcome, and its learners."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from ..scores import Record, Untested
from ._digest import digest
from ._identity import hosts_of

_DOUBLEML_ROLES = {"ml_l": "outcome", "ml_g": "outcome", "ml_M": "outcome", "ml_pi": "selection"}
_ECONML_ROLES = {
    "models_y": "outcome",
    "models_y_xw": "outcome",
    "models_regression": "outcome",
    "models_t": "treatment",
    "models_t_xw": "treatment",
    "models_propensity": "treatment",
    "models_z_xw": "instrument",
    "models_t_xwz": "first stage",
}
_UNNAMED = ("None", "Y0")  # what EconML calls an outcome without a name


def outcome_of(fit: Any) -> str | None:
    """None where the fit has several outcomes, or keeps no name."""
    hosts = hosts_of(fit)
    if "doubleml" in hosts:
        names = [getattr(getattr(fit, "data_original", fit._dml_data), "y_col", None)]
    elif "dowhy" in hosts:
        names = fit.target_estimand.outcome_variable
    elif "econml" in hosts:
        names = list(fit.cate_output_names() or ())
        names = [] if len(names) == 1 and names[0] in _UNNAMED else names
    else:
        names = [getattr(fit, "__dict__", {}).get("_outcome")]
    return str(names[0]) if len(names) == 1 and names[0] is not None else None


def outcome_key(records: Sequence[Record | Untested]) -> str:
    """A digest of the outcomes' means and ranges, which tells outcomes apart that share a name."""
    outcomes = [record.targets[:, 0] for record in records if isinstance(record, Record)]
    return digest(
        sorted({f"{y.mean():.6e} {y.min():.6e} {y.max():.6e}".encode() for y in outcomes})
    )


def learners_of(fit: Any) -> tuple[str, ...]:
    """Phrases such as "LassoCV for the outcome", or none where the fit keeps no learners."""
    hosts = hosts_of(fit)
    found = _doubleml(fit) if "doubleml" in hosts else _econml(fit) if hosts else ()
    return tuple(dict.fromkeys(f"{_kind(learner)} for the {role}" for role, learner in found))


def _doubleml(fit: Any) -> Iterator[tuple[str, Any]]:
    learners = getattr(fit, "_learner", None) or {}
    assigned = {"ml_m": "instrument" if "ml_r" in learners else "treatment", "ml_r": "treatment"}
    for key, learner in learners.items():
        if learner is not None and (role := (_DOUBLEML_ROLES | assigned).get(key)):
            yield role, learner


def _econml(fit: Any) -> Iterator[tuple[str, Any]]:
    from ._econml import wrapped_estimator

    estimator = wrapped_estimator(fit) if "dowhy" in hosts_of(fit) else fit
    for attribute, role in _ECONML_ROLES.items():
        try:
            yield role, getattr(estimator, attribute)[0][0]
        except AttributeError:  # the class has no learner in that role
            continue


def _kind(learner: Any) -> str:
    """The class of the learner itself, within any pipeline or search."""
    if isinstance(steps := getattr(learner, "steps", None), list):
        return _kind(steps[-1][1])
    name = type(learner).__name__
    if name.endswith("SearchCV"):
        return f"a tuned {_kind(learner.estimator)}"
    return "external predictions" if name.startswith("DMLDummy") else name
