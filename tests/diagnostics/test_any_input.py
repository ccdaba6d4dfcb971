"""Whatever the shapes, types and folds, the end is finite numbers or an AfectError."""

import json
import warnings

import numpy as np
import pandas as pd
from hypothesis import event, given, settings
from hypothesis import strategies as st

from afect_doubleml import AfectError, AfectWarning, CrossFit, Report, diagnose

COLUMNS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "wild": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "huge": lambda rng, n: 1e12 * (1 + rng.random(n)),
    "tiny": lambda rng, n: 1e-12 * rng.random(n),
    "float32": lambda rng, n: rng.random(n).astype("float32"),
    "int8": lambda rng, n: rng.integers(-128, 128, n).astype("int8"),
    "bool": lambda rng, n: rng.random(n) < 0.5,
    "rare": lambda rng, n: np.arange(n) == rng.integers(n),
    "constant": lambda rng, n: np.full(n, 0.1),
}
COVARIATES = COLUMNS | {
    "gaps": lambda rng, n: rng.choice([np.nan, np.inf, 1.0, 2.5], n),
    "empty": lambda rng, n: np.full(n, np.nan),
    "text": lambda rng, n: rng.choice(np.array(["a", "<b>", None]), n),
    "nullable": lambda rng, n: pd.array(rng.choice([1, 2, None], n), dtype="Int64"),
}
FOLDS = {
    "two": lambda units: units % 2,
    "five": lambda units: units % 5,
    "unequal": lambda units: units > units.max() // 4,
    "single": lambda units: 0 * units,
}


def one_of(choices):
    return st.sampled_from(list(choices))


def build(kind, rng, y, d, shared):
    rows = len(y)

    def learner(target):
        target = target.astype(float)
        return target.mean() + rng.choice([0, 0.3]) * target.std() * rng.standard_normal(rows)

    if kind == "linear":
        return CrossFit.partially_linear(y=y, d=d, y_pred=learner(y), d_pred=learner(d), **shared)
    if kind == "instrumental":
        z = d + rng.standard_normal(rows)
        predictions = {"y_pred": learner(y), "d_pred": learner(d), "z_pred": learner(z)}
        return CrossFit.instrumental(y=y, d=d, z=z, **predictions, **shared)
    arm = rng.random(rows) < rng.choice([0.03, 0.5])
    shared |= {"y": y, "y0_pred": learner(y), "y1_pred": learner(y)}
    shared["propensity"] = rng.uniform(1e-3, 0.9, rows)
    if kind == "local":
        return CrossFit.local_effect(d=d, z=arm, d0_pred=learner(d), d1_pred=learner(d), **shared)
    return CrossFit.average_effect(d=arm, target=kind, **shared)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    kind=one_of(["linear", "instrumental", "ate", "att", "local"]),
    rows=st.integers(20, 260),
    covariates=st.lists(one_of(COVARIATES), max_size=6),
    targets=st.tuples(one_of(COLUMNS), one_of(COLUMNS)),
    folds=one_of(FOLDS),
    cluster_rows=one_of([1, 1, 3]),
    weighted=st.booleans(),
    basis=one_of(["learned", "learned", "learned", "spline", "wavelet", "partition", "polynomial"]),
    gram=one_of(
        ["auto", "auto", "auto", "loo", "quasi", "debiased", "train", "shrink", "adaptive"]
    ),
    seed=st.integers(0, 99),
)
def test_any_input(
    kind, rows, covariates, targets, folds, cluster_rows, weighted, basis, gram, seed
):
    rng, units = np.random.default_rng(seed), np.arange(rows) // cluster_rows
    x = pd.DataFrame(
        {j: COVARIATES[name](rng, rows) for j, name in enumerate(covariates)}, range(rows)
    )
    shared = {"x": x, "folds": FOLDS[folds](units), "clusters": units if cluster_rows > 1 else None}
    shared["weights"] = rng.integers(4, size=rows) if weighted else None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AfectWarning)
        try:
            fit = build(kind, rng, *(COLUMNS[name](rng, rows) for name in targets), shared)
            report = diagnose(fit, basis=basis, gram=gram)
        except AfectError as refusal:
            event(str(refusal)[:40])
            return
        row, text = report.summary.iloc[0].drop(["finding", "doubts"]).astype(float), str(report)
    weak = report.details["weak"].any()
    assert np.isfinite(row[:8] if weak else row).all()
    assert np.isfinite(report.tests[["estimate", "se", "p_value", "max_delta"]]).all(axis=None)
    assert str(Report.from_dict(json.loads(json.dumps(report.to_dict(), allow_nan=False)))) == text
