import numpy as np
import pandas as pd
import pytest
from crossfits import out_of_fold, report_of

PLANTED = {
    "curve": (lambda x: np.sin(2 * x.age), ("age",), "spline(age)"),
    "product": (lambda x: x.age * x.pay, ("age", "pay"), "age * pay"),
    "step": (lambda x: 3 * (x.kids > 2), ("kids",), "(kids > 2.5)"),
    "region": (
        lambda x: 3 * ((x.kids > 2) & (x.rooms < 4)),
        ("kids", "rooms"),
        "(kids > 2.5) * (rooms < 3.5)",
    ),
}


@pytest.mark.parametrize("shape", PLANTED)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_top_source_is_the_planted_one(shape, sign):
    rng, (planted, covariates, term) = np.random.default_rng(0), PLANTED[shape]
    x = pd.DataFrame(rng.standard_normal((2000, 2)), columns=["age", "pay"])
    x["kids"], x["rooms"] = rng.integers(8, size=(2, 2000))
    d = (planted(x) + rng.standard_normal(2000)).to_numpy()
    y, folds = (d + sign * planted(x) + rng.standard_normal(2000)).to_numpy(), np.arange(2000) % 4
    predictions = {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
    report = report_of({"y": y, "d": d, "x": x, "folds": folds, **predictions})
    top = report.sources.iloc[0]
    assert (top["shape"], top.covariates, top.terms[0]) == (shape, covariates, term)
    assert top.bias == pytest.approx(report.summary.bias.iloc[0], rel=0.15)


def test_many_missed_lines_do_not_hide_a_curve():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 40))
    missed = 0.15 * x.sum(axis=1) + 0.3 * np.sin(3 * x[:, 39])
    d, none = missed + rng.standard_normal(2000), np.zeros(2000)
    found = {"y": missed + rng.standard_normal(2000), "d": d, "x": x, "folds": np.arange(2000) % 4}
    assert (
        "a curve in x39"
        in report_of(found | {"y_pred": none, "d_pred": none}).sources.loc["d"].index
    )
