"""Store samples of what this version saves: python tests/support/store_sample.py

A released format's samples must never change. They show that later releases still open it. So
that upgrades elsewhere cannot break them, the pickles hold no object of a host library, of pandas
or of SciPy: ``Holder`` stands for a host's fit.
"""

import json
import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from afect_doubleml import AfectWarning, CrossFit, compare, diagnose, register_adapter, ustats
from afect_doubleml.bases import PartitionBasis, PolynomialBasis, SplineBasis, WaveletBasis

ROWS = 72


class Holder:
    """A fit that can be refitted: its attribute `shift` moves the outcome."""

    shift = 0.0


def adapt(holder):
    constructor, given = calls()["partially linear"]
    return constructor(**given | {"y": given["y"] + holder.shift})


def calls():
    """A call of each kind to ``CrossFit``. The numbers are round, so that they compress."""
    rng = np.random.RandomState(0)  # its stream is the same in every NumPy
    y, d, a, b, c, e = rng.randint(-8, 9, (6, ROWS)) / 4
    x = pd.DataFrame({"age": np.where(a > 1.5, np.nan, a), "job": np.where(b > 0, "own", "hired")})
    arm, rows = 1 * (d > 0), np.arange(ROWS)
    shared = {"y": y, "d": d, "x": x, "folds": rows % 2}
    linear = shared | {"y_pred": a / 4, "d_pred": b / 4}
    binary = shared | {"d": arm, "y0_pred": a / 4, "y1_pred": c / 4, "propensity": 0.5 + b / 8}
    two = {"z": np.c_[d + c, d - e], "z_pred": np.c_[c, a] / 2, "weights": rows % 5}
    repeated = {"y_pred": np.c_[a, c] / 4, "folds": np.c_[rows % 2, rows // 2 % 2]}
    local = {"z": 1 * (d + e / 4 > 0), "d0_pred": 0.25 + a / 16, "d1_pred": 0.75 + c / 16}
    train = {"folds": 0, "train": {"x": x[::-1].reset_index(drop=True), "y": c, "d": e}}
    plr, iv, average = CrossFit.partially_linear, CrossFit.instrumental, CrossFit.average_effect
    return {
        "partially linear": (plr, linear),
        "repeated": (plr, linear | repeated | {"name": "dose", "se": 0.125}),
        "IV-type": (plr, shared | {"g_pred": a / 4, "d_pred": b / 4, "clusters": rows % 24}),
        "one split": (plr, linear | train),
        "one instrument": (iv, linear | {"z": d + c, "z_pred": c / 2, "g_pred": e / 4}),
        "two instruments": (iv, linear | two),
        "average": (average, binary | {"weights": 1 + rows % 3}),
        "on the treated": (average, binary | {"target": "att"}),
        "local": (CrossFit.local_effect, binary | local),
    }


def objects():
    from report_fits import doubleml_fit, linear_fit, report_of

    crossfits = {name: constructor(**given) for name, (constructor, given) in calls().items()}
    holder, grid = Holder(), np.linspace(0, 1, 20)[:, None]
    for fit in (holder, *crossfits.values()):
        diagnose(fit)
    fixed = {"basis": SplineBasis([2, 4]), "fourth_order": True, "gram": "loo"}
    reports = {
        "two effects": diagnose(doubleml_fit(("price", "size"))).retest(delta=1),
        "fourth order": diagnose(linear_fit(shared=0.3), **fixed),
        "weak": report_of("weak"),
        "poor overlap": report_of("poor overlap"),
    }
    return {
        "reports": reports,
        "dicts": {name: report.to_dict() for name, report in reports.items()},
        "comparison": compare({name: reports[name] for name in ("weak", "poor overlap")}),
        "crossfits": crossfits,
        "holder": holder,
        "bases": [SplineBasis(4), WaveletBasis(4), PartitionBasis(4), PolynomialBasis(4)],
        "fitted basis": SplineBasis().fit(grid),
        "statistic": ustats.Statistic(1.5, 0.25),
    }


def main():
    from report_fits import report_of

    register_adapter(Holder, adapt)
    warnings.simplefilter("ignore", AfectWarning)
    reports = [report_of(kind).to_dict() for kind in ("odd names", "weak", "poor overlap")]
    folder, name = Path(__file__).parents[1] / "compat", f"format_{reports[0]['format']}"
    lines = ",\n".join(json.dumps(report, allow_nan=False) for report in reports)
    (folder / f"{name}.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")
    (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(objects(), protocol=4)))


if __name__ == "__main__":
    import store_sample  # so that the pickle finds Holder under this name

    store_sample.main()
