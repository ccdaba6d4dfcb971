"""``compare``: diagnose several fits, and read their reports at the same thresholds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .api import diagnose
from .errors import AfectError
from .report import Comparison, Report

__all__ = ["Comparison", "compare"]

_THRESHOLDS = ("delta", "alpha", "level")
_HARMLESS = ("n_jobs", "progress", "attach")  # options that do not change the numbers


def compare(fits: Mapping[Any, Any], **options: Any) -> Comparison:
    """Diagnose several fits, and set their findings and intervals side by side.

    A fit's attached report is reused if it is of the fit's own effects, is not stale, and no option
    could change its measurements. Choosing learners by this test is itself a selection, which the
    intervals do not allow for.

    Parameters
    ----------
    fits : dict
        Fits or reports, by label.
    **options
        Keywords of ``diagnose``. All reports are read at the same ``delta``, ``alpha`` and
        ``level``: those given, or else those of the first existing report.

    Returns
    -------
    Comparison
        With ``summary``, ``tidy``, ``confint``, ``plot`` and the ``reports``. A fit that cannot be
        diagnosed has a row with the reason.

    Raises
    ------
    AfectError
        If no fit can be diagnosed. The message gives the first one's label.

    Examples
    --------
    >>> import numpy as np
    >>> from afect_doubleml import CrossFit, compare
    >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
    >>> fits = {
    ...     label: CrossFit.partially_linear(y=y, d=d, x=x, y_pred=guess, d_pred=guess, folds=0)
    ...     for label, guess in {"wrong": x, "right": 0 * x}.items()
    ... }
    >>> compare(fits).summary["finding"].tolist()
    ['biased', 'no bias detected']
    """
    if not isinstance(fits, Mapping) or not fits:
        given = "an empty dict" if isinstance(fits, Mapping) else f"a {type(fits).__name__}"
        raise AfectError(
            f'compare got {given}. Pass fits by label, such as {{"lasso": fit1, "forest": fit2}}.'
        )
    measuring = [key for key in options if key not in _THRESHOLDS + _HARMLESS]
    known = {label: _existing(label, fit, measuring) for label, fit in fits.items()}
    first = next((report for report in known.values() if report is not None), None)
    thresholds = {} if first is None else {key: first.settings[key] for key in _THRESHOLDS}
    thresholds |= {key: options[key] for key in _THRESHOLDS if key in options}
    reports, refusals = {}, {}
    for label, fit in fits.items():
        try:
            report = known[label] or diagnose(fit, **(options | thresholds))
        except AfectError as error:
            refusals[label] = AfectError(str(error), code=error.code)  # without the fit's frames
            continue
        except TypeError as error:
            raise TypeError(f"Cannot diagnose {label!r}. {error}") from error
        same = report.settings | thresholds == report.settings
        reports[label] = report if same else report.retest(**thresholds)
    if not reports:
        label, first_error = next(iter(refusals.items()))
        raise AfectError(f"Cannot diagnose {label!r}. {first_error}", code=first_error.code)
    return Comparison(reports, refusals, tuple(fits))


def _existing(label: Any, fit: Any, measuring: list[str]) -> Report | None:
    if isinstance(fit, Report):
        if measuring:
            raise AfectError(
                f"{label!r} is a finished report, so `{measuring[0]}` cannot apply to it. "
                "Pass its fit instead, or leave the option out."
            )
        return fit
    attached = None if measuring else getattr(fit, "afect_report", None)
    if not isinstance(attached, Report) or attached.settings.get("derived"):
        return None
    return attached if attached.describes(fit) else None
