"""Each piece of advice is met and followed. What follows must be a report that draws no warning.

The remedies for refused fits are followed in the hosts' own tests, and those for data that cannot
give the effect in ``diagnostics/test_identification.py``. Advice that leads to a table, a plot or a
statistic is in ``test_advice_on_results.py``.
"""

import re

import did_fits
import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from crossfits import arguments, arm_arguments, out_of_fold, report_of
from doubleml_fits import data, model, seeded, selection_model, table
from econml.dml import CausalForestDML
from econml.dr import LinearDRLearner
from econml.iv.dml import DMLIV, OrthoIV
from econml.iv.dr import LinearDRIV
from econml.metalearners import TLearner
from econml.orf import DMLOrthoForest
from econml_fits import draw, fitted
from panel_fits import panel, panel_fit
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

from afect_doubleml import AfectError, AfectWarning, CrossFit, compare, diagnose
from afect_doubleml.bases import PartitionBasis, SplineBasis, WaveletBasis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:(doubleml|econml|sklearn)")

LINE, LOGIT = LinearRegression(), LogisticRegression()
FRAME, PLAIN, ARMS = table(600), arguments(), arm_arguments()
X, CLUSTERS = PLAIN["x"], np.arange(600) % 60
BASIS = pd.DataFrame({"one": 1.0, "c": FRAME.c})
ECONML, SLOPED = draw(), draw(slope=0.3)


def fit(kind, frame=FRAME, **options):
    return model(kind, frame, **{"n_folds": 2, **options}).fit()


def plain(options=None, **changes):
    return report_of(PLAIN | changes, **options or {})


def derived(kind, method, given, **options):
    found = fit(kind, **options)
    return diagnose(found, effects=getattr(found, method)(given))


def steep(trim):
    rng = np.random.default_rng(0)
    frame = table(3000, bend=0.0).assign(treated=lambda f: 1 * (rng.random(3000) < expit(5 * f.a)))
    return diagnose(fit("IRM", frame), trim=trim)


def crowded(**options):
    noise = np.random.default_rng(1).normal(size=(600, 56))
    return report_of(PLAIN | {"x": np.hstack([X, noise])}, **options)


def held_out(order, *, train=True):
    found, rows = {key: PLAIN[key][order] for key in "ydx"}, np.arange(600) < 300
    predicted = {f"{key}_pred": out_of_fold(found["x"], found[key], 1 * rows) for key in "yd"}
    given = {key: values[rows] for key, values in (found | predicted).items()}
    training = {key: values[~rows] for key, values in found.items()} if train else None
    return report_of(given | {"folds": 0, "train": training})


def tree(store):
    learner = DecisionTreeRegressor(min_samples_leaf=4, random_state=0)
    return diagnose(model("PLR", FRAME, d="treated", learner=learner).fit(store_predictions=store))


def edited_panel(again):
    found = panel_fit(frame := panel("none"), "wg_approx")
    frame["a"] = frame["a"] ** 2
    return diagnose(panel_fit(frame, "wg_approx") if again else found)


def panel_groups(score="partialling out", *, first=True):
    frame = panel("none")
    by = frame.groupby("unit").a.transform("first") if first else frame.a
    return diagnose(panel_fit(frame, "cre_general", score=score), by=by > 0)


def logistic(score):
    given = data(FRAME.assign(y_d=1 * (FRAME.y_d > 0)))
    return diagnose(seeded(dml.DoubleMLLPLR, given, LOGIT, LINE, LINE, score=score).fit())


def quantile(frame, **options):
    found = seeded(dml.DoubleMLPQ, data(frame, "treated"), LOGIT, LOGIT, n_folds=2)
    return diagnose(found.fit(), **options)


def exceeding(frame):
    above = frame.assign(y_treated=1 * (frame.y_treated > 0))
    return diagnose(fit("IRM", above, learner=LOGIT))


def cohorts(change=lambda frame: frame, effects=None, **options):
    frame = did_fits.panel()
    frame = frame[~frame.id.isin(frame.id[frame.g == 4].unique()[6:])]
    found = did_fits.multi(change(frame), **options).fit()
    return diagnose(found, effects=effects and found.aggregate(effects))


def as_cross_sections(frame, **options):
    return diagnose(did_fits.multi(frame, gt_combinations=[(3, 2, 3)], **options).fit())


def some_repeated_ids():
    frame = did_fits.panel(2400)
    return frame[~frame.id.duplicated() | (frame.id < 1000)]


def scaled(scale):
    return diagnose(fitted(SLOPED | {"X": SLOPED["X"] * scale}))


def modifiers(count):
    both = np.random.default_rng(0).normal(size=(400, 450))
    given = {"X": both[:, :count], "W": ECONML["W"]}
    return diagnose(fitted(ECONML | given))


def forest(trees):
    given = draw(slope=0.0, levels=2)
    return diagnose(fitted(given, CausalForestDML, discrete_treatment=True, n_estimators=trees))


def instrumented():
    return diagnose(fitted(draw(instruments=1), OrthoIV))


def custom(y, d, l_hat, m_hat, g_hat, smpls):
    return -((d - m_hat) ** 2), (d - m_hat) * (y - l_hat)


def stale(again):
    report = diagnose(found := fit("PLR"))
    found.draw_sample_splitting().fit()
    return diagnose(found) if again else str(report)


def known_before(covariates):
    """Labels that were fixed before the treatment, and that decide the outcome's sign."""
    frame = FRAME.assign(rich=np.arange(600) % 2)
    frame["y_d"] = (2 * frame.rich - 1) * frame.y_d.abs()
    found = seeded(dml.DoubleMLPLR, data(frame, x=["a", "b", "c", *covariates]), LINE, LINE)
    return diagnose(found.fit(), by=frame.rich)


def contrast(again):
    found, other = (fit("APOS", treatment_levels=[0, 1], n_folds=folds) for folds in (2, 3))
    return diagnose(found, effects=(found if again else other).causal_contrast(0))


def repeated(times):
    return diagnose(fit("IRM", n_folds=5, n_rep=times))


def aggregate(again):
    found = did_fits.multi(did_fits.panel())
    effects = found.fit().aggregate("time")
    found.modellist[0].draw_sample_splitting()
    return diagnose(found.fit(), effects=found.aggregate("time") if again else effects)


def treated_of_three_arms(*, two):
    d = np.where(np.arange(600) % 5 == 0, 2, ARMS["d"])
    own, other = 0.8 * ARMS["propensity"], 0.8 * (1 - ARMS["propensity"])
    if not two:
        given = {"d": d, "propensity": own, "control": d == 0, "control_propensity": other}
        return report_of(ARMS | given | {"d": d == 1, "target": "att"})
    given = ARMS | {"propensity": own / (own + other)}
    return report_of({key: values[d < 2] for key, values in given.items()} | {"target": "att"})


def sorted_folds(splitter):
    order = np.argsort(ECONML["Y"])
    return diagnose(fitted({key: values[order] for key, values in ECONML.items()}, cv=splitter))


ZEROS = FRAME.assign(y_treated=FRAME.y_treated.clip(lower=0.8) - 0.8)
UNLABELED = np.random.default_rng(5).normal(size=(20_000, 4))
SPLINE = {"basis": SplineBasis(sizes=[4])}
EMPTY = pd.DataFrame({"low": FRAME.c < 0, "high": FRAME.c >= 0, "none": False})
SMALL = np.where(np.arange(600) < 15, 2, FRAME.c > 0)

# The advice, a call that draws it, and the call that follows it.
CASES = {
    "trim=0.1": (lambda: steep(None), lambda: steep(0.1)),
    "Leave out `gram`": (lambda: crowded(gram="damped"), crowded),
    "`fourth_order` for one basis": (lambda: crowded(fourth_order=True), crowded),
    "Pass `train=`": (lambda: held_out(slice(None), train=False), lambda: held_out(slice(None))),
    "shuffle the rows": (lambda: held_out(np.argsort(PLAIN["y"])), lambda: held_out(slice(None))),
    "Refit with store_predictions=True": (lambda: tree(False), lambda: tree(True)),
    "Refit with normalize_ipw=False": (
        lambda: diagnose(selection_model(FRAME, normalize_ipw=True).fit()),
        lambda: diagnose(selection_model(FRAME, normalize_ipw=False).fit()),
    ),
    "one of the model's named scores": (
        lambda: diagnose(fit("PLR", score=custom)),
        lambda: diagnose(fit("PLR", score="partialling out")),
    ),
    r"Call fit\(store_models=True\) again": (
        lambda: diagnose(model("PLR", FRAME).fit(store_models=True).draw_sample_splitting()),
        lambda: diagnose(fit("PLR").draw_sample_splitting().fit(store_models=True)),
    ),
    r"Call fit\(\) again with store_predictions=True": (
        lambda: diagnose(model("IRM", FRAME).fit(store_predictions=False)),
        lambda: diagnose(model("IRM", FRAME).fit(store_predictions=False).fit()),
    ),
    "Call diagnose on the fit again": (lambda: stale(False), lambda: stale(True)),
    "DoubleMLPLPR: Build the model again": (
        lambda: edited_panel(False),
        lambda: edited_panel(True),
    ),
    "DoubleMLPLPR: that of its first period": (lambda: panel_groups(first=False), panel_groups),
    "DoubleMLPLPR: score='partialling out'": (lambda: panel_groups("IV-type"), panel_groups),
    "DoubleMLLPLR: score='nuisance_space'": (
        lambda: logistic("instrument"),
        lambda: logistic("nuisance_space"),
    ),
    "DoubleMLIRM on whether y exceeds": (lambda: quantile(ZEROS), lambda: exceeding(ZEROS)),
    "Fit the model on each group's rows": (
        lambda: quantile(FRAME, by=FRAME.c > 0),
        lambda: quantile(FRAME[FRAME.c > 0]),
    ),
    r"pandas.qcut\(column, 4\)": (
        lambda: diagnose(fit("PLR"), by=FRAME.c),
        lambda: diagnose(fit("PLR"), by=pd.qcut(FRAME.c, 4)),
    ),
    "merge it with another group": (
        lambda: diagnose(fit("PLR"), by=SMALL),
        lambda: diagnose(fit("PLR"), by=np.minimum(SMALL, 1)),
    ),
    "Use only what was fixed before the treatment": (
        lambda: diagnose(fit("PLR"), by=FRAME.y_d > 0),
        lambda: diagnose(fit("PLR"), by=FRAME.a > 0),
    ),
    r"Align it with `.reindex\(\)`": (
        lambda: diagnose(fit("PLR"), by=(FRAME.c > 0)[::-1]),
        lambda: diagnose(fit("PLR"), by=(FRAME.c > 0)[::-1].reindex(FRAME.index)),
    ),
    "Leave its column out": (
        lambda: derived("IRM", "gate", EMPTY),
        lambda: derived("IRM", "gate", EMPTY.drop(columns="none")),
    ),
    "zero in every row. Leave it out": (
        lambda: derived("IRM", "cate", BASIS.assign(z=0.0)),
        lambda: derived("IRM", "cate", BASIS),
    ),
    "Derive it again": (
        lambda: diagnose(fit("IRM"), effects=fit("IRM", n_folds=3).cate(BASIS)),
        lambda: derived("IRM", "cate", BASIS),
    ),
    "add it to the fit's covariates": (lambda: known_before([]), lambda: known_before(["rich"])),
    r"causal_contrast\(reference_levels\)` again": (
        lambda: contrast(False),
        lambda: contrast(True),
    ),
    r"aggregate\(...\)` again": (lambda: aggregate(False), lambda: aggregate(True)),
    "leave out `control` and": (
        lambda: treated_of_three_arms(two=False),
        lambda: treated_of_three_arms(two=True),
    ),
    "Refit with shuffled folds": (
        lambda: sorted_folds(KFold(2)),
        lambda: sorted_folds(KFold(5, shuffle=True, random_state=0)),
    ),
    "such as n_rep=10": (lambda: repeated(1), lambda: repeated(10)),
    "give each row its own id": (
        lambda: as_cross_sections(did_fits.panel(), panel=False),
        lambda: as_cross_sections(did_fits.panel().assign(id=lambda f: f.index), panel=False),
    ),
    "Pool small cohorts": (
        cohorts,
        lambda: cohorts(lambda frame: frame.assign(g=frame.g.clip(upper=3))),
    ),
    "or leave them out": (cohorts, lambda: cohorts(lambda frame: frame[frame.g < 4])),
    "as part of a sum": (cohorts, lambda: cohorts(effects="time")),
    "an aggregate of more cohorts": (
        lambda: cohorts(effects="group"),
        lambda: cohorts(effects="time"),
    ),
    "Refit with panel=True": (
        lambda: as_cross_sections(did_fits.panel(), panel=False),
        lambda: as_cross_sections(did_fits.panel(), panel=True),
    ),
    "Keep one row per id": (
        lambda: as_cross_sections(some_repeated_ids(), panel=False),
        lambda: as_cross_sections(some_repeated_ids().drop_duplicates("id"), panel=False),
    ),
    "Standardise X and T": (lambda: scaled(1e9), lambda: scaled(1)),
    "most columns of X moved to W": (lambda: modifiers(450), lambda: modifiers(2)),
    "More trees avoid this": (lambda: forest(8), lambda: forest(80)),
    "Drop a treatment": (
        lambda: diagnose(fitted(ECONML | {"T": np.c_[ECONML["T"], 2 * ECONML["T"]]})),
        lambda: diagnose(fitted(ECONML)),
    ),
    "Fit OrthoIV, or": (lambda: diagnose(LinearDRIV()), instrumented),
    r"Fit OrthoIV\.": (lambda: diagnose(DMLIV()), instrumented),
    "Fit LinearDRLearner": (
        lambda: diagnose(TLearner(models=LINE)),
        lambda: diagnose(fitted(draw(levels=2), LinearDRLearner)),
    ),
    "Fit CausalForestDML": (lambda: diagnose(DMLOrthoForest()), lambda: forest(80)),
    "Pass one of them": (
        lambda: diagnose(found := fit("IRM"), effects=found.cate(BASIS), by=FRAME.c > 0),
        lambda: diagnose(fit("IRM"), by=FRAME.c > 0),
    ),
    "gram='auto', which leaves each cluster out": (
        lambda: plain({"gram": "est", **SPLINE}, clusters=CLUSTERS),
        lambda: plain({"gram": "auto", **SPLINE}, clusters=CLUSTERS),
    ),
    "gram='auto', order=2": (
        lambda: plain({"gram": "adaptive", **SPLINE}, clusters=CLUSTERS),
        lambda: plain({"gram": "auto", "order": 2, **SPLINE}, clusters=CLUSTERS),
    ),
    "Pass gram='train'": (
        lambda: plain({"order": 3, **SPLINE}),
        lambda: plain({"order": 3, "gram": "train", **SPLINE}),
    ),
    "gram='auto' without `unlabeled`": (
        lambda: report_of(ARMS, unlabeled=UNLABELED, **SPLINE),
        lambda: report_of(ARMS, **SPLINE),
    ),
    "at least 20 rows per column": (
        lambda: plain({"unlabeled": UNLABELED[:150], **SPLINE}),
        lambda: plain({"unlabeled": UNLABELED[:400], **SPLINE}),
    ),
    "Leave one of them out": (
        lambda: plain({"unlabeled": UNLABELED, "gram": "loo", **SPLINE}),
        lambda: plain({"unlabeled": UNLABELED, **SPLINE}),
    ),
    "Leave `fourth_order` out": (
        lambda: report_of(ARMS, fourth_order=True),
        lambda: report_of(ARMS),
    ),
    "as `train=`, or use gram='auto'": (
        lambda: plain({"gram": "train", **SPLINE}, folds=0),
        lambda: plain({"gram": "train", **SPLINE}, folds=0, train=UNLABELED[:600]),
    ),
    "smaller basis": (
        lambda: plain({"basis": SplineBasis(sizes=[64]), "gram": "loo"}),
        lambda: plain({"gram": "loo", **SPLINE}),
    ),
    "scale='quantile'": (
        lambda: plain({"basis": SplineBasis(scale="unit")}),
        lambda: plain({"basis": SplineBasis(scale="quantile")}),
    ),
    r"Pass SplineBasis\(\)": (
        lambda: plain({"basis": SplineBasis}),
        lambda: plain({"basis": SplineBasis()}),
    ),
    "Use 8 or 16": (
        lambda: plain({"basis": WaveletBasis(sizes=[12])}),
        lambda: plain({"basis": WaveletBasis(sizes=[8])}),
    ),
    "a multiple of 2": (
        lambda: plain({"basis": PartitionBasis(degree=1, sizes=[5])}),
        lambda: plain({"basis": PartitionBasis(degree=1, sizes=[4])}),
    ),
    "Rescale it": (
        lambda: plain(d=PLAIN["d"] / 1e70, d_pred=PLAIN["d_pred"] / 1e70),
        plain,
    ),
    "Code it as 0 and 1": (
        lambda: report_of(ARMS | {"d": ARMS["d"] + 1}),
        lambda: report_of(ARMS),
    ),
    "Pass its fit instead": (
        lambda: compare({"a": plain(), "b": plain()}, basis="spline"),
        lambda: compare(dict.fromkeys("ab", CrossFit.partially_linear(**PLAIN)), basis="spline"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_ends_it(case):
    needed, _, advice = case.rpartition(": ")
    if needed and not hasattr(dml, needed):
        pytest.skip("added in DoubleML 0.11")
    drawing, following = CASES[case]
    try:
        said = str(drawing())
    except (AfectError, AfectWarning) as message:
        said = str(message)
    assert re.search(advice, said), said
    report = following()
    assert not re.search(advice, str(report))
    assert np.isfinite(report.summary.corrected_coef).all()
    assert not report.summary.in_doubt.any()
