"""Advice about tables, plots and U-statistics is met and followed, and then gives numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from crossfits import arguments, arm_arguments, report_of
from did_fits import multi, panel
from doubleml_fits import model, table

from afect_doubleml import AfectError, AfectWarning, diagnose
from afect_doubleml.bases import SplineBasis
from afect_doubleml.ustats import if22, if44

FRAME, PLAIN = table(600), arguments(width=2)
BASIS = pd.DataFrame({"one": 1.0, "c": FRAME.c})
RNG = np.random.default_rng(0)
U, V = RNG.normal(size=(2, 300))
Z, OTHER, TRAIN = RNG.normal(size=(3, 300, 4))
ARM, UNLABELED = 1.0 * (np.arange(300) % 2), RNG.normal(size=(5000, 2))


def drawn(axes):
    lines = [line for ax in np.ravel(axes) for line in ax.lines]
    plt.close("all")
    return np.concatenate([line.get_xydata().ravel() for line in lines])


def conditional(**options):
    fit = model("IRM", FRAME).fit()
    return diagnose(fit, **options or {"effects": fit.cate(BASIS)})


def events(kind):
    fit = multi(panel()).fit()
    return diagnose(fit, effects=fit.aggregate(kind))


def sequential(sizes, rows=5000):
    basis = SplineBasis(sizes=sizes)
    return report_of(PLAIN, basis=basis, unlabeled=UNLABELED[:rows]).sequential()


def constant():
    means = {f"{key}_pred": np.full(600, PLAIN[key].mean()) for key in "yd"}
    return report_of(PLAIN | means | {"x": None})


# The advice, a call that draws it, and the call that follows it.
CASES = {
    r"effects=fit.cate\(basis\)": (
        lambda: conditional(by=FRAME.c > 0).curve(),
        lambda: conditional().curve(),
    ),
    r"plot_forest\(\) for groups": (
        lambda: conditional(by=FRAME.c > 0).plot_curve(),
        lambda: drawn(conditional(by=FRAME.c > 0).plot_forest()),
    ),
    "Use 'c'": (lambda: conditional().curve("z"), lambda: conditional().curve("c")),
    r'fit.aggregate\("eventstudy"\)': (
        lambda: events("group").plot_event_study(),
        lambda: drawn(events("eventstudy").plot_event_study()),
    ),
    r"Use report.plot\(\)": (lambda: constant().plot_residuals(), lambda: drawn(constant().plot())),
    r"plt.subplots\(1, 3\)": (
        lambda: report_of(PLAIN).plot(axes=plt.subplots(1, 2)[1]),
        lambda: drawn(report_of(PLAIN).plot(axes=plt.subplots(1, 3)[1])),
    ),
    "Use it on a partially linear model": (
        lambda: report_of(arm_arguments()).sequential(),
        lambda: sequential([4, 8]),
    ),
    "Call diagnose with `unlabeled=`": (
        lambda: report_of(PLAIN).sequential(),
        lambda: sequential([4, 8]),
    ),
    "several `sizes`": (lambda: sequential([4]), lambda: sequential([4, 8])),
    "Pass at least 20 rows per column": (
        lambda: sequential([4, 8], rows=200),
        lambda: sequential([4, 8], rows=20 * 64),
    ),
    "Pass them as `z_train=`": (
        lambda: if22(U, V, Z, gram="train"),
        lambda: if22(U, V, Z, gram="train", z_train=TRAIN).value,
    ),
    "Pass one of those": (
        lambda: if22(U, V, Z, z_train=TRAIN),
        lambda: if22(U, V, Z, gram="shrink", z_train=TRAIN).value,
    ),
    "Use gram='loo'": (
        lambda: if22(U, V, Z, gram="partial", gram_weights=ARM),
        lambda: if22(U, V, Z, gram="loo", gram_weights=ARM).value,
    ),
    r"gram=\(gram_u, gram_v\)": (
        lambda: if44(U, V, Z, OTHER[:, :2], gram=np.eye(4)),
        lambda: if44(U, V, Z, OTHER[:, :2], gram=(np.eye(4), np.eye(2))).value,
    ),
    "Pass a 4 × 4 matrix": (
        lambda: if22(U, V, Z, gram=np.eye(3)),
        lambda: if22(U, V, Z, gram=np.eye(4)).value,
    ),
    "use a smaller basis": (
        lambda: if22(U, V, Z, gram=np.diag([1.0, 1.0, 1.0, 0.0])),
        lambda: if22(U, V, Z[:, :3], gram=np.eye(3)).value,
    ),
    "Pass 4 or more": (
        lambda: if22(U[:3], V[:3], Z[:3, :1], gram=np.eye(1)),
        lambda: if22(U[:4], V[:4], Z[:4, :1], gram=np.eye(1)).se,
    ),
}


@pytest.mark.parametrize("advice", CASES)
def test_following_the_advice_gives_numbers(advice):
    drawing, following = CASES[advice]
    with pytest.raises((AfectError, AfectWarning), match=advice):
        drawing()
    plt.close("all")
    assert np.isfinite(np.asarray(following(), dtype=float)).any()
