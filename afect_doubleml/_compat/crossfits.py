"""What version 0.1 made of a ``CrossFit``: its pickled record, and its coding of covariates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..tables import Covariates, as_covariates, as_table, holds_time_objects, is_declared, numeric
from .addresses import Fields, as_fields


def crossfit_call(pickled: Fields) -> tuple[str, dict[str, Any]]:
    """The constructor that built a record, and its arguments."""
    record = as_fields(pickled)
    read = _arm_arguments if record["overlap"] else _residual_arguments
    models = [read(model, record["targets"]) for model in record["models"]]
    arguments: dict[str, Any] = {
        key: np.stack([m[key] for m in models], axis=-1) for key in models[0]
    }
    arguments["weights"] = record["models"][0]["spaces"][-1]["weights"]
    constructor, options = {
        "partially linear": ("partially_linear", {}),
        "partially linear IV": ("instrumental", {}),
        "average effect": ("average_effect", {}),
        "average effect on the treated": ("average_effect", {"target": "att"}),
        "local average effect": ("local_effect", {}),
    }[record["description"]]
    arguments |= options | _targets(record["targets"])
    arguments |= {key: record[key] for key in ("x", "folds", "clusters")}
    arguments["name"] = record["names"][0]
    if host := record["host"]:
        arguments |= {key: host[key][0] for key in ("coef", "se") if np.isfinite(host[key][0])}
    if train := record["train"]:
        targets = {} if train["targets"] is None else _targets(train["targets"])
        arguments["train"] = {"x": train["x"], **targets}
    return constructor, arguments


def _targets(targets: Any) -> dict[str, Any]:
    instruments = {"z": targets[:, 2:]} if targets.shape[1] > 2 else {}
    return {"y": targets[:, 0], "d": targets[:, 1], **instruments}


def _arm_arguments(model: Fields, targets: Any) -> dict[str, Any]:
    treated, untreated, propensity = (subspace["own"].T for subspace in model["spaces"])
    return {
        "propensity": propensity[0],
        **dict(zip(("y1_pred", "d1_pred"), treated, strict=False)),
        **dict(zip(("y0_pred", "d0_pred"), untreated, strict=False)),
    }


def _residual_arguments(model: Fields, targets: Any) -> dict[str, Any]:
    (subspace,) = model["spaces"]
    own, others, z = subspace["own"], list(subspace["other_own"].T), targets[:, 2:]
    found = {"d_pred": others.pop() if z.size else own[:, 0]}
    keys = ("y_pred", "g_pred") if model["learners"][0]["name"] == "outcome" else ("g_pred",)
    found |= zip(keys, others, strict=False)
    if z.shape[1] == 1:
        found["z_pred"] = own
    elif z.size:  # ``own`` predicts their index, and each instrument left its weighted residual
        weights = np.ones(len(z)) if subspace["weights"] is None else subspace["weights"]
        residuals = np.column_stack([item["residual"] for item in model["learners"][-z.shape[1] :]])
        seen = weights > 0
        z_pred = z - residuals / np.where(seen, weights, 1)[:, None]
        # Rows without weight kept only the index, which is all that is read of them.
        index = np.linalg.lstsq(z_pred[seen], own[seen], rcond=None)[0]
        z_pred[~seen] += (own - z_pred @ index)[~seen] @ np.linalg.pinv(index)
        found["z_pred"] = z_pred
    return found


def digested_coding(given: Any, coded: Covariates) -> Covariates:
    """The covariates as version 0.1 coded them, when categories with numeric labels were numbers.

    It also took date objects for categories, and saw column names only in the tables of pandas and
    polars.
    """
    if given is None or isinstance(given, Covariates):
        return coded
    if not isinstance(table := as_table("x", given)[0], pd.DataFrame):
        return coded
    known = any(hasattr(given, method) for method in ("iloc", "to_frame", "get_columns"))
    columns = [column for _, column in table.items()]
    if known and not any(is_declared(c) or holds_time_objects(c) for c in columns):
        return coded
    plain = pd.DataFrame(dict(enumerate(map(_undeclared, columns))))
    if known and coded.labels is not None:
        return as_covariates(plain, len(plain), coded.labels)
    return as_covariates(plain.to_numpy(), len(plain))


def _undeclared(column: pd.Series) -> Any:
    if not holds_time_objects(column) and (values := numeric(column)) is not None:
        return values
    return column.astype(str).where(column.notna()).to_numpy(object)
