"""Diagnose out-of-fold predictions that were made elsewhere, in R or Stata say.

    python examples/external_predictions.py predictions.csv
    python examples/external_predictions.py                    # a simulated file

The file has a row per observation and the columns y, d, y_pred, d_pred and fold. Every other
column is a covariate, and may hold text or missing values. In R:

    write.csv(data.frame(y, d, y_pred, d_pred, fold, covariates), path, row.names = FALSE)
"""

import argparse
import io

import numpy as np
import pandas as pd

from afect_doubleml import AfectError, CrossFit, diagnose

ROLES = ["y", "d", "y_pred", "d_pred", "fold"]


def diagnose_frame(frame):
    if missing := [role for role in ROLES if role not in frame]:
        raise AfectError(f"The table lacks the columns {missing}. It needs all of {ROLES}.")
    crossfit = CrossFit.partially_linear(
        y=frame["y"],
        d=frame["d"],
        x=frame.drop(columns=ROLES),
        y_pred=frame["y_pred"],
        d_pred=frame["d_pred"],
        folds=frame["fold"],
    )
    return diagnose(crossfit)


def simulated_file(rows=2000):
    """A CSV file as R writes it. The effect is 0.5, and the predictions ignore the region."""
    rng = np.random.default_rng(0)
    age, region = rng.uniform(20, 70, rows), rng.choice(["coast", "hills", "plain"], rows)
    d = 0.02 * age + (region == "coast") + rng.normal(size=rows)
    y = 0.5 * d - 0.01 * age + (region == "coast") + rng.normal(size=rows)
    frame = pd.DataFrame({"y": y, "d": d, "fold": 1 + np.arange(rows) % 5})
    for fold in range(1, 6):
        held_out = frame["fold"] == fold
        for name in ("y", "d"):
            line = np.polynomial.Polynomial.fit(age[~held_out], frame[name][~held_out], 1)
            frame.loc[held_out, f"{name}_pred"] = line(age[held_out])
    income = np.where(rng.random(rows) < 0.1, np.nan, rng.lognormal(size=rows))
    frame = frame.assign(age=age, region=region, income=income)
    return io.StringIO(frame.to_csv(index=False, na_rep="NA"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", help="a CSV file; by default, a simulated one")
    try:
        print(diagnose_frame(pd.read_csv(parser.parse_args().file or simulated_file())))
    except (OSError, ValueError) as error:
        parser.error(str(error))
