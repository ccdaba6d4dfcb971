"""Covariates of every type. Run under a release, this prints the fingerprints that it gave them."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
from store_sample import ROWS, calls

from afect_doubleml import diagnose

CODES = np.arange(ROWS) * 7 % 5


def tables():
    def with_category(values):
        return pd.DataFrame({"age": np.arange(ROWS) / 4, "site": pd.Categorical(values)})

    def with_gaps(values):
        return with_category(pd.Series(pd.Categorical(values)).where(CODES > 0))

    days, ranges = pd.to_datetime(CODES, unit="D"), pd.cut(CODES, [-1, 1, 2, 4])
    return {
        "integers": with_category(CODES),
        "integers with gaps": with_gaps(CODES),
        "floats": with_category(CODES / 2),
        "booleans": with_category(CODES > 1),
        "digits": with_category(CODES.astype(str)),
        "words with gaps": with_gaps(np.array(list("abcde"))[CODES]),
        "ranges": with_category(ranges),
        "days": with_category(days),
        "date objects": pd.DataFrame({"day": days.date, "age": np.arange(ROWS) / 4}),
        "periods": pd.Series(days.to_period("D"), name="day"),
        "dates in an array": days.date[:, None],
        "beside text": with_category(CODES).assign(job=np.where(CODES > 1, "own", "hired")),
        "series": pd.Series(CODES, dtype="category", name="site"),
        "unnamed series": pd.Series(CODES, dtype="category"),
        "bare": pd.Categorical(CODES),
        "polars": pl.DataFrame({"site": pl.Series(CODES.astype(str), dtype=pl.Categorical)}),
        "plain": pd.DataFrame({"site": CODES}),
    }


def crossfit_of(x):
    constructor, given = calls()["partially linear"]
    return constructor(**given | {"x": x})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, x in tables().items():
        print(f'    "{name}": "{diagnose(crossfit_of(x)).to_dict()["fingerprint"]}",')
