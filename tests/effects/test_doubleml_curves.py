"""The fit's and the corrected curve of a conditional effect."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from doubleml_fits import EFFECT, model, table
from matplotlib.figure import Figure

from afect_doubleml import AfectError, Report, diagnose

FRAME = table(1200)
FRAME = FRAME.assign(y_d=FRAME.y_d + FRAME.d * FRAME.c, cube=FRAME.a**3)


def parabola(c):
    return pd.DataFrame({"one": 1.0, "c": c, "square": c**2})


@cache
def fitted():
    return model("PLR", FRAME, n_folds=2).fit()


@cache
def diagnosed():
    cate = fitted().cate(parabola(FRAME.c))
    return cate, diagnose(fitted(), effects=cate)


def test_the_own_band_is_the_hosts_and_the_corrected_one_covers():
    cate, report = diagnosed()
    curve = report.curve()
    grid = curve.index.to_numpy()
    assert (curve.index.name, len(curve)) == ("c", 21)
    np.testing.assert_allclose(curve[["lower", "coef", "upper"]], cate.confint(parabola(grid)))
    corrected = parabola(grid) @ report.summary.corrected_coef
    np.testing.assert_allclose(curve.corrected_coef, corrected, atol=1e-9)
    joint = report.curve(joint=True)
    assert (joint.corrected_lower < curve.corrected_lower).all()
    assert (joint.corrected_lower < EFFECT + grid).all()
    assert (joint.corrected_upper > EFFECT + grid).all()
    assert (joint.lower > EFFECT + grid).mean() > 0.5


def test_the_curve_is_stored_and_drawn():
    report = Report.from_dict(json.loads(json.dumps(diagnosed()[1].to_dict())))
    pd.testing.assert_frame_equal(report.curve(joint=True), diagnosed()[1].curve(joint=True))
    ax = report.plot_curve(ax=Figure().subplots())
    for line, column in zip(ax.lines, ["coef", "corrected_coef"], strict=True):
        np.testing.assert_allclose(line.get_ydata(), report.curve()[column])
    assert (ax.get_xlabel(), len(ax.collections)) == ("c", 2)
    assert "own curve and the corrected one" in report._repr_html_()


def test_a_basis_in_two_covariates_is_averaged_along_each():
    cate = fitted().cate(FRAME[["a", "c"]].assign(one=1.0))
    report = diagnose(fitted(), effects=cate)
    for name in ("a", "c"):
        effects = FRAME[["a", "c"]].assign(one=1.0) @ cate.summary["coef"]
        expected = effects.groupby(pd.qcut(FRAME[name], 10), observed=True).mean()
        np.testing.assert_allclose(report.curve(name).coef, expected)
    with pytest.raises(AfectError, match=r"Use '[ac]' or '[ac]'\."):
        report.plot_curve("b")


def test_a_column_of_the_table_that_is_no_covariate():
    cate = fitted().cate(parabola(FRAME.z2)[["one", "square"]])
    assert diagnose(fitted(), effects=cate).curve().index.name == "z2"


def test_other_reports_have_no_curve():
    with pytest.raises(AfectError, match="has no curve"):
        diagnose(fitted()).plot_curve()
