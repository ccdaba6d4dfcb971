"""The arguments that the constructors of ``CrossFit`` share, as checked arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AfectError, brief
from ..scores import (
    Arm,
    HostResult,
    Model,
    Note,
    Overlap,
    Record,
    Training,
    arm_model,
    check_residual_variance,
    overlap_of,
    residual_model,
)
from ..tables import Array, as_covariates, inputs


class Arguments:
    """``arrange`` turns the stacked targets into the columns that the model reads."""

    def __init__(
        self,
        targets: Mapping[str, Any],
        predictions: Mapping[str, Any],
        x: Any,
        folds: Any,
        weights: Any,
        clusters: Any,
        arrange: Callable[[Array], Array] = np.asarray,
    ) -> None:
        others = {"x": x, "folds": folds, "weights": weights, "clusters": clusters}
        inputs.check_aligned({**targets, **predictions, **others})
        self.keys, self.arrange = tuple(targets), arrange
        self.default_name = _name_of(targets["d"])
        self.targets = arrange(_stack_targets(targets, None))
        rows = len(self.targets)
        self.predictions = {k: inputs.columns(k, v, rows) for k, v in predictions.items()}
        self.x = as_covariates(x, rows)
        self.folds = inputs.fold_codes(_fold_labels(folds, rows), rows)
        self.fold_notes = single_fold_notes(folds)
        self.weights = inputs.sample_weights("weights", weights, rows)
        self.clusters = inputs.cluster_codes(clusters, rows)
        counts = {k: v.shape[1] for k, v in {**self.predictions, "folds": self.folds}.items()}
        self.count = max(counts.values())
        # A prediction that no learner made, such as a known propensity, needs no second axis.
        most = max(values.shape[1] for values in self.predictions.values())
        if not set(counts.values()) <= {1, self.count} or counts["folds"] != most:
            shown = ", ".join(f"`{key}` has {count}" for key, count in counts.items())
            raise AfectError(
                f"The numbers of repetitions (columns) differ: {shown}. Pass one column per "
                "repetition for the predictions and for `folds`."
            )

    @property
    def repetitions(self) -> list[dict[str, Array]]:
        return [
            {k: np.ascontiguousarray(v[:, r % v.shape[1]]) for k, v in self.predictions.items()}
            for r in range(self.count)
        ]

    def binary(self, name: str, values: Array) -> Array:
        arms = inputs.binary(name, values)
        if self.weights is not None and not np.ptp(arms[self.weights > 0]):
            raise AfectError(
                f"`weights` is zero on every row of one arm of `{name}`. Give both arms weight."
            )
        return arms

    def check_control_arm(self) -> None:
        """The controls, in the third target, must be an arm of their own with a propensity."""
        if (self.binary("control", self.targets[:, 2]) * self.targets[:, 1]).any():
            raise AfectError(
                "Some rows are 1 in both `d` and `control`. Let each mark one arm of the "
                "treatment, as in d=arm == 2, control=arm == 0."
            )
        inputs.check_propensity("control_propensity", self.predictions["control_propensity"])

    def residual_models(self, instruments: Sequence[str] = ()) -> list[Model]:
        """``instruments`` holds the keys of their predictions."""
        check_residual_variance("treatment", self.targets[:, 1], self.predictions["d_pred"])
        for j, key in enumerate(instruments):
            check_residual_variance("instrument", self.targets[:, 2 + j], self.predictions[key])
        return [
            residual_model(
                self.targets,
                y_pred=p.get("y_pred"),
                d_pred=p["d_pred"][:, None],
                z_pred=np.column_stack([p[key] for key in instruments]) if instruments else None,
                g_pred=p.get("g_pred"),
                weights=self.weights,
            )
            for p in self.repetitions
        ]

    def arm_models(
        self, arms: Callable[[Mapping[str, Array]], tuple[Arm, Arm]], share: Array | None
    ) -> tuple[list[Model], Overlap]:
        inputs.check_propensity("propensity", self.predictions["propensity"])
        built = [(arms(p), p["propensity"]) for p in self.repetitions]
        models = [
            arm_model(self.targets, pair, propensity=p, share=share, weights=self.weights)
            for pair, p in built
        ]
        return models, overlap_of(self.targets, *built[0])

    def record(
        self,
        description: str,
        models: list[Model],
        name: Any,
        coef: float | None,
        se: float | None,
        train: Any,
        overlap: Overlap | None = None,
        notes: tuple[Note, ...] = (),
    ) -> Record:
        return Record(
            description=description,
            names=(self.default_name if name is None else str(name),),
            models=tuple(models),
            targets=self.targets,
            x=self.x,
            folds=self.folds,
            clusters=self.clusters,
            host=_host_result(coef, se),
            train=self._training(train),
            overlap=overlap,
            notes=notes + (self.fold_notes if train is None else ()),
        )

    def _training(self, train: Any) -> Training | None:
        if train is None:
            return None
        if not isinstance(train, Mapping):
            return Training(self.x.code("train", train), None)
        if set(train) not in ({"x"}, {"x", *self.keys}):
            wanted = ", ".join(map(repr, ("x", *self.keys)))
            raise AfectError(f"`train` has the keys {list(train)}. Pass {wanted}, or 'x' alone.")
        inputs.check_aligned({f"train[{key!r}]": value for key, value in train.items()})
        x = self.x.code("train", train["x"])
        if len(train) == 1:
            return Training(x, None)
        stacked = _stack_targets({key: train[key] for key in self.keys}, len(x), "train ")
        targets = self.arrange(stacked)
        if targets.shape[1] != self.targets.shape[1]:
            raise AfectError("`train` has another number of instruments. Pass the same columns.")
        return Training(x, targets)


def single_fold_notes(folds: Any) -> tuple[Note, ...]:
    """One label stands for one held-out sample, but may be meant as a count or a column's name."""
    if not np.isscalar(folds) or folds in (0, 1):
        return ()
    text = (
        f"folds={brief(folds)} was read as the label of a single held-out sample, whose learners "
        "were trained on other rows. If the predictions are cross-fitted, pass each row's fold. "
        "If not, pass folds=0."
    )
    return (Note(text, warning="single_fold"),)


def _fold_labels(folds: Any, rows: int) -> Any:
    """The labels of (train, test) pairs, or of a list of them per repetition. Others pass."""
    if isinstance(folds, Iterator):  # as from a splitter
        folds = list(folds)
    if _are_splits(folds):
        folds = [folds]
    elif not (isinstance(folds, list | tuple) and folds and all(map(_are_splits, folds))):
        return folds
    checked = [[(_positions(a, rows), _positions(b, rows)) for a, b in rep] for rep in folds]
    return np.column_stack([inputs.folds_from_splits(splits, rows) for splits in checked])


def _are_splits(folds: Any) -> bool:
    def is_rows(side: Any) -> bool:
        if isinstance(side, list | tuple):
            return all(map(np.isscalar, side))
        return np.ndim(side) == 1

    def is_pair(item: Any) -> bool:
        return isinstance(item, list | tuple) and len(item) == 2 and all(map(is_rows, item))

    return isinstance(folds, list | tuple) and len(folds) > 0 and all(map(is_pair, folds))


def _positions(side: Any, rows: int) -> Array:
    found = np.asarray(side)
    if found.dtype == bool and len(found) == rows:
        return np.flatnonzero(found)
    if found.dtype.kind not in "iu" or not found.size or found.min() < 0 or found.max() >= rows:
        raise AfectError(
            f"The (train, test) pairs in `folds` must hold positions of rows, 0 to {rows - 1:,}. "
            "For one held-out sample, pass its rows alone, with folds=0."
        )
    return found


def _stack_targets(targets: Mapping[str, Any], rows: int | None, prefix: str = "") -> Array:
    parts = []
    for key, values in targets.items():
        read = inputs.columns if key == "z" else inputs.vector
        parts.append(read(prefix + key, values, rows))
        rows = len(parts[0])
    return np.column_stack(parts)


def _name_of(d: Any) -> str:
    name = d.columns[0] if isinstance(d, pd.DataFrame) and d.shape[1] else getattr(d, "name", None)
    return "d" if name is None or name == "" else str(name)


def _host_result(coef: float | None, se: float | None) -> HostResult | None:
    if coef is None and se is None:
        return None
    given = [np.nan if v is None else inputs.scalar(k, v) for k, v in (("coef", coef), ("se", se))]
    if given[1] < 0 or 0 < given[1] < 1 / inputs.LARGEST:
        raise AfectError(f"se={se!r} is negative or all but 0. Pass the estimate's standard error.")
    return HostResult(np.array(given[:1]), np.array(given[1:]))
