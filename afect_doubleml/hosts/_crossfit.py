"""``CrossFit``: out-of-fold predictions from any package, checked and recorded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import AfectError, check_choice, check_flag
from ..scores import (
    Arm,
    DifferenceInDifferences,
    Record,
    check_residual_variance,
    contrast_arms,
    did_targets,
    first_order,
)
from ..tables import Array, inputs
from ._arguments import Arguments
from ._replay import Replayable, replayable


class CrossFit(Replayable):
    """A cross-fitted estimate, ready for ``diagnose``. Build one with a class method.

    The methods take arrays, Series or DataFrames, copy them, and share the parameters below. Each
    has an example.

    Parameters
    ----------
    x
        The covariates: a table of any column types, a sparse matrix, or None.
    folds
        The label of the fold that held each row out. One label for all rows means one held-out
        sample. Folds and predictions may have a second axis of repetitions. Or the (train, test)
        pairs of a scikit-learn splitter, with a list of them per repetition if there are several.
    name
        The effect's name in the report. By default the name of ``d``, or "d".
    weights, clusters
        Sample weights and one-way cluster labels.
    coef, se
        The estimate and standard error, for a package that computes its own.
    train
        With one held-out sample, the learners' training rows: a dict with "x" and the raw
        targets ("y", "d", and "z", "t" or "control" if given), or the covariates alone.
    """

    afect_report: Any

    def __init__(self, record: Record) -> None:
        if not isinstance(record, Record):
            raise TypeError("Build a CrossFit with a class method, such as partially_linear.")
        self._record = record

    def __repr__(self) -> str:
        record = self._record
        return f"<CrossFit {record.names[0]!r}: {record.description}, {len(record.x):,} rows>"

    def estimates(self) -> pd.DataFrame:
        """The estimate that the predictions give in each repetition, whatever ``coef`` and ``se``.

        An adapter is right only if these are its package's own estimates. No bias is tested.

        Returns
        -------
        DataFrame
            The columns ``coef`` and ``se``, and a row per repetition.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit
        >>> d, noise = np.random.default_rng(0).standard_normal((2, 400))
        >>> y, zero = 0.5 * d + noise, np.zeros(400)
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=None, y_pred=zero, d_pred=zero, folds=0)
        >>> bool(np.isclose(fit.estimates()["coef"].item(), d @ y / (d @ d)))
        True
        """
        found = [first_order([model], self._record.clusters) for model in self._record.models]
        rows = [{"coef": each.coef[0], "se": each.se[0]} for each in found]
        return pd.DataFrame(rows).rename_axis("repetition")

    @classmethod
    @replayable
    def partially_linear(
        cls,
        *,
        y: Any,
        d: Any,
        x: Any,
        y_pred: Any = None,
        d_pred: Any,
        folds: Any,
        g_pred: Any = None,
        name: Any = None,
        weights: Any = None,
        clusters: Any = None,
        coef: float | None = None,
        se: float | None = None,
        train: Any = None,
    ) -> CrossFit:
        """θ in y = θ d + g(x) + noise.

        Parameters
        ----------
        y, d : array
            The outcome and the treatment.
        y_pred, d_pred : array
            Out-of-fold predictions of y and d from x.
        g_pred : array, optional
            Predictions of y − θ d. They select the IV-type score, which needs no ``y_pred``.
        x, folds, name, weights, clusters, coef, se, train
            As described in ``CrossFit``.

        Returns
        -------
        CrossFit

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> rng = np.random.default_rng(0)
        >>> x, folds = rng.uniform(-2, 2, 2000), np.arange(2000) % 2
        >>> curve = x**2 - 4 / 3  # which the predictions below miss
        >>> d = curve + rng.standard_normal(2000)
        >>> y = 0.5 * d + curve + rng.standard_normal(2000)
        >>> zero = np.zeros(2000)
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=zero, d_pred=zero, folds=folds)
        >>> diagnose(fit).summary["finding"].item()
        'biased'
        """
        predictions = {**_outcome_predictions(y_pred, g_pred), "d_pred": d_pred}
        given = Arguments({"y": y, "d": d}, predictions, x, folds, weights, clusters)
        models = given.residual_models()
        return cls(given.record("partially linear", models, name, coef, se, train))

    @classmethod
    @replayable
    def instrumental(
        cls,
        *,
        y: Any,
        d: Any,
        z: Any,
        x: Any,
        y_pred: Any = None,
        d_pred: Any,
        z_pred: Any,
        folds: Any,
        g_pred: Any = None,
        name: Any = None,
        weights: Any = None,
        clusters: Any = None,
        coef: float | None = None,
        se: float | None = None,
        train: Any = None,
    ) -> CrossFit:
        """θ in y = θ d + g(x) + noise, with the instrument z.

        Parameters
        ----------
        y, d : array
            The outcome and the treatment.
        z : array
            A column per instrument. Several enter through their least-squares index.
        y_pred, d_pred : array
            Out-of-fold predictions of y and d from x.
        z_pred : array
            Those of z, with its shape. For several instruments, repetitions are a third axis.
        g_pred : array, optional
            Predictions of y − θ d. They select the IV-type score, which needs no ``y_pred``.
        x, folds, name, weights, clusters, coef, se, train
            As described in ``CrossFit``.

        Returns
        -------
        CrossFit

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> rng = np.random.default_rng(0)
        >>> x, folds = rng.uniform(-2, 2, 2000), np.arange(2000) % 2
        >>> curve = x**2 - 4 / 3  # which the predictions below miss
        >>> z = curve + rng.standard_normal(2000)
        >>> d = z + rng.standard_normal(2000)
        >>> y = 0.5 * d + curve + rng.standard_normal(2000)
        >>> zero = np.zeros(2000)
        >>> fit = CrossFit.instrumental(
        ...     y=y, d=d, z=z, x=x, y_pred=zero, d_pred=zero, z_pred=zero, folds=folds
        ... )
        >>> diagnose(fit).summary["finding"].item()
        'biased'
        """
        predictions = {**_outcome_predictions(y_pred, g_pred), "d_pred": d_pred}
        inputs.check_aligned({"y": y, "z_pred": z_pred})
        count = inputs.columns("z", z).shape[1]
        keys = [f"z_pred[{j}]" for j in range(count)] if count > 1 else ["z_pred"]
        predictions |= zip(keys, _by_instrument(z_pred, count), strict=True)
        given = Arguments({"y": y, "d": d, "z": z}, predictions, x, folds, weights, clusters)
        models = given.residual_models(keys)
        return cls(given.record("partially linear IV", models, name, coef, se, train))

    @classmethod
    @replayable
    def average_effect(
        cls,
        *,
        y: Any,
        d: Any,
        x: Any,
        y0_pred: Any,
        y1_pred: Any = None,
        propensity: Any,
        folds: Any,
        target: Literal["ate", "att"] = "ate",
        control: Any = None,
        control_propensity: Any = None,
        name: Any = None,
        weights: Any = None,
        clusters: Any = None,
        coef: float | None = None,
        se: float | None = None,
        train: Any = None,
    ) -> CrossFit:
        """The doubly robust average effect of a binary d, or of one arm against another.

        Parameters
        ----------
        y, d : array
            The outcome, and the treatment as 0 and 1.
        y0_pred, y1_pred : array
            Out-of-fold predictions of y without and with treatment. "att" needs only the first.
        propensity : array
            Predictions of d, as the estimate used them, after any clipping.
        target : {"ate", "att"}
            Whether the effect is averaged over all rows or over the treated.
        control, control_propensity : array, optional
            For a treatment with more than two arms: 1 on the rows of the arm with which ``d`` is
            compared, and predictions of that. Pass all rows, those of the other arms too.
        x, folds, name, weights, clusters, coef, se, train
            As described in ``CrossFit``.

        Returns
        -------
        CrossFit

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> rng = np.random.default_rng(0)
        >>> x, folds = rng.uniform(-2, 2, 2000), np.arange(2000) % 2
        >>> curve = x**2 - 4 / 3  # which the predictions below miss
        >>> d = rng.random(2000) < 0.45 + 0.15 * curve
        >>> y = 0.5 * d + curve + rng.standard_normal(2000)
        >>> zero, half = np.zeros(2000), np.full(2000, 0.5)
        >>> fit = CrossFit.average_effect(
        ...     y=y, d=d, x=x, y0_pred=zero, y1_pred=half, propensity=half, folds=folds
        ... )
        >>> diagnose(fit).summary["finding"].item()
        'biased'
        """
        check_choice("target", target, ("ate", "att"))
        y1_pred = y0_pred if y1_pred is None and target == "att" else y1_pred
        predictions = {"y0_pred": y0_pred, "y1_pred": y1_pred, "propensity": propensity}
        targets = {"y": y, "d": d}
        if several := control is not None or control_propensity is not None:
            _check_several_arms(control, control_propensity, target)
            targets["control"], predictions["control_propensity"] = control, control_propensity
        given = Arguments(targets, predictions, x, folds, weights, clusters)
        if len(np.unique(given.targets[:, 1])) > 2:
            raise AfectError(
                "`d` must be binary, but has more than two values. To compare two of several arms, "
                "pass all rows, with `d=arm == 2`, `control=arm == 0` and `control_propensity`. "
                "For a continuous treatment, use CrossFit.partially_linear."
            )
        treated = given.binary("d", given.targets[:, 1])
        if several:
            given.check_control_arm()
        rate = np.average(treated, weights=given.weights)
        share = treated / rate if target == "att" else np.ones(len(treated))

        def arms(p: Mapping[str, Array]) -> tuple[Arm, Arm]:
            mean_weight = p["propensity"] / rate if target == "att" else 1.0
            outcomes = p["y0_pred"], p["y1_pred"]
            among = treated if target == "att" else None
            on, off = contrast_arms(
                1, p["propensity"], outcomes, weight=share, mean_weight=mean_weight, treated=among
            )
            if (chance := p.get("control_propensity")) is not None:
                off = replace(off, marker=(2, 1.0), riesz=-1 / chance, propensity=chance)
            return on, off

        models, overlap = given.arm_models(arms, share)
        description = "average effect" + (" on the treated" if target == "att" else "")
        return cls(given.record(description, models, name, coef, se, train, overlap))

    @classmethod
    @replayable
    def local_effect(
        cls,
        *,
        y: Any,
        d: Any,
        z: Any,
        x: Any,
        y0_pred: Any,
        y1_pred: Any,
        d0_pred: Any,
        d1_pred: Any,
        propensity: Any,
        folds: Any,
        name: Any = None,
        weights: Any = None,
        clusters: Any = None,
        coef: float | None = None,
        se: float | None = None,
        train: Any = None,
    ) -> CrossFit:
        """The local average effect of d, with a binary instrument z.

        Parameters
        ----------
        y, d, z : array
            The outcome, the treatment, and the instrument as 0 and 1.
        y0_pred, y1_pred, d0_pred, d1_pred : array
            Out-of-fold predictions of y and d at z = 0 and z = 1.
        propensity : array
            Predictions of z, as the estimate used them, after any clipping.
        x, folds, name, weights, clusters, coef, se, train
            As described in ``CrossFit``.

        Returns
        -------
        CrossFit

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> rng = np.random.default_rng(0)
        >>> x, folds = rng.uniform(-2, 2, 2000), np.arange(2000) % 2
        >>> curve = x**2 - 4 / 3  # which the predictions below miss
        >>> z = rng.random(2000) < 0.45 + 0.15 * curve
        >>> d = z & (rng.random(2000) < 0.5)
        >>> y = 0.5 * d + curve + rng.standard_normal(2000)
        >>> zero, half = np.zeros(2000), np.full(2000, 0.5)
        >>> predicted = {"y0_pred": zero, "y1_pred": zero, "d0_pred": zero, "d1_pred": half}
        >>> fit = CrossFit.local_effect(
        ...     y=y, d=d, z=z, x=x, propensity=half, folds=folds, **predicted
        ... )
        >>> diagnose(fit).summary["finding"].item()
        'biased'
        """
        predictions = {"y0_pred": y0_pred, "y1_pred": y1_pred, "propensity": propensity}
        predictions |= {"d0_pred": d0_pred, "d1_pred": d1_pred}
        given = Arguments({"y": y, "d": d, "z": z}, predictions, x, folds, weights, clusters)
        given.binary("z", given.targets[:, 2:])
        check_residual_variance("treatment", given.targets[:, 1], np.zeros((1, 1)))

        def arms(p: Mapping[str, Array]) -> tuple[Arm, Arm]:
            outcomes, treatments = (p["y0_pred"], p["y1_pred"]), (p["d0_pred"], p["d1_pred"])
            return contrast_arms(2, p["propensity"], outcomes, d_preds=treatments)

        models, overlap = given.arm_models(arms, None)
        return cls(given.record("local average effect", models, name, coef, se, train, overlap))

    @classmethod
    @replayable
    def difference_in_differences(
        cls,
        *,
        y: Any,
        d: Any,
        x: Any,
        y0_pred: Any,
        y1_pred: Any = None,
        propensity: Any = None,
        folds: Any,
        t: Any = None,
        y0_before_pred: Any = None,
        y1_before_pred: Any = None,
        score: Literal["observational", "experimental"] = "observational",
        normalize: bool = True,
        name: Any = None,
        weights: Any = None,
        clusters: Any = None,
        coef: float | None = None,
        se: float | None = None,
        train: Any = None,
    ) -> CrossFit:
        """The doubly robust difference-in-differences of two groups over two periods.

        A panel has a row per unit. Repeated cross-sections have a row per observation, and ``t``.
        The scores are those of Sant'Anna and Zhao (2020). Parallel trends is not tested.

        Parameters
        ----------
        y : array
            A panel's change in the outcome, or the outcome itself for cross-sections.
        d : array
            1 for the treated group, in both periods, and 0 for the controls.
        y0_pred, y1_pred : array
            Out-of-fold predictions of y for the controls and the treated: for cross-sections, in
            the later period. A panel's observational score needs only the first.
        propensity : array, optional
            Predictions of d for the observational score, as it used them, after any clipping.
        t : array, optional
            For cross-sections, 0 in the earlier period and 1 in the later. ``train`` then has "t".
        y0_before_pred, y1_before_pred : array, optional
            For cross-sections, the predictions for the earlier period.
        score : {"observational", "experimental"}
            "experimental" takes the groups as randomised, and has no propensity.
        normalize : bool
            Whether the estimate scales the inverse weights of each group and period to a mean of 1.
        x, folds, name, weights, clusters, coef, se, train
            As described in ``CrossFit``.

        Returns
        -------
        CrossFit

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> rng = np.random.default_rng(0)
        >>> x, folds = rng.uniform(-2, 2, 2000), np.arange(2000) % 2
        >>> curve = x**2 - 4 / 3  # which the predictions below miss
        >>> d = rng.random(2000) < 0.45 + 0.15 * curve
        >>> change = 0.5 * d + curve + rng.standard_normal(2000)
        >>> zero, half = np.zeros(2000), np.full(2000, 0.5)
        >>> fit = CrossFit.difference_in_differences(
        ...     y=change, d=d, x=x, y0_pred=zero, propensity=half, folds=folds
        ... )
        >>> diagnose(fit).summary["finding"].item()
        'biased'
        """
        check_choice("score", score, ("observational", "experimental"))
        check_flag("normalize", normalize)
        panel, experimental = t is None, score == "experimental"
        if panel and not experimental and y1_pred is None:
            y1_pred = y0_pred  # it cancels from this score
        outcomes = {"y1_pred": y1_pred, "y0_pred": y0_pred}
        before = {"y1_before_pred": y1_before_pred, "y0_before_pred": y0_before_pred}
        _check_given(before, not panel, "a panel (no `t`)" if panel else "cross-sections")
        outcomes |= {} if panel else before
        _check_given(outcomes, True, f"the {score} score" if panel else "cross-sections")
        _check_given({"propensity": propensity}, not experimental, f"the {score} score")
        targets = {"y": y, "d": d} if panel else {"y": y, "d": d, "t": t}
        predictions = outcomes if experimental else {**outcomes, "propensity": propensity}
        given = Arguments(targets, predictions, x, folds, weights, clusters, _with_periods)
        if not experimental:
            inputs.check_propensity("propensity", given.predictions["propensity"])
        design = DifferenceInDifferences(given.targets, experimental, normalize, given.weights)
        design.check_arm_sizes()
        models = [
            design.model([p[key] for key in outcomes], p.get("propensity"))
            for p in given.repetitions
        ]
        description, overlap = f"difference-in-differences ({score})", design.overlap(models[0])
        return cls(given.record(description, models, name, coef, se, train, overlap, design.notes))


def _check_given(arguments: Mapping[str, Any], needed: bool, case: str) -> None:
    for key, value in arguments.items():
        if needed and value is None:
            raise AfectError(f"`{key}` is missing, and is needed for {case}. Pass it.")
        if not needed and value is not None:
            raise AfectError(f"`{key}` is of no use for {case}. Leave it out.")


def _check_several_arms(control: Any, control_propensity: Any, target: str) -> None:
    arguments = {"control": control, "control_propensity": control_propensity}
    _check_given(arguments, True, "a treatment with more than two arms")
    if target == "att":
        raise AfectError(
            "The effect on the treated needs only the rows of the two arms compared. Pass those, "
            "with propensity / (propensity + control_propensity) as `propensity`, and leave out "
            "`control` and `control_propensity`."
        )


def _with_periods(columns: Array) -> Array:
    t = inputs.binary("t", columns[:, 2]) if columns.shape[1] > 2 else None
    return did_targets(columns[:, 0], inputs.binary("d", columns[:, 1]), t)


def _outcome_predictions(y_pred: Any, g_pred: Any) -> dict[str, Any]:
    given = {k: v for k, v in {"y_pred": y_pred, "g_pred": g_pred}.items() if v is not None}
    if not given:
        raise AfectError("`y_pred` is missing. Pass it, or `g_pred` for the IV-type score.")
    return given


def _by_instrument(z_pred: Any, count: int) -> list[Any]:
    array = inputs.numbers("z_pred", z_pred)
    if count == 1 and array.ndim < 3:
        return [array]
    if array.ndim not in (2, 3) or array.shape[1] != count:
        raise AfectError(
            f"`z` has {count} instruments but `z_pred` has shape {array.shape}. Pass "
            "(rows, instruments) or (rows, instruments, repetitions)."
        )
    return [array[:, j] for j in range(count)]
