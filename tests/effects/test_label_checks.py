"""Groups made from the outcome or treatment are refused, and those that predict them are not."""

import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from scipy.special import expit

from afect_doubleml import CrossFit, diagnose
from afect_doubleml.effects import by_group
from afect_doubleml.hosts import adapt


def draw(rows=1500, seed=0, noise=1.0):
    """``outside`` and ``ward`` predict the outcome too, but the fit does not have them."""
    rng = np.random.default_rng(seed)
    f = pd.DataFrame(rng.normal(size=(rows, 5)), columns=["a", "b", "c", "outside", "error"])
    f["propensity"], f["ward"] = expit(f.b), rng.random(rows) < 0.5
    f["d"], f["y0"] = 1 * (rng.random(rows) < f.propensity), f.a + f.b
    f["y"] = f.y0 + 0.2 * f.d + noise * f.error
    return f


def crossfit(f):
    return CrossFit.average_effect(
        y=f.y,
        d=f.d,
        x=f[["a", "b", "c"]],
        y0_pred=f.y0,
        y1_pred=f.y0 + 0.2,
        propensity=f.propensity.clip(0.02, 0.98),
        folds=np.arange(len(f)) % 2,
    )


def grouped(f, by):
    return by_group(adapt(crossfit(f)), by).records


def quantiles(values, count):
    return pd.qcut(values, count, labels=False)


MADE = {
    "median": lambda f: f.y > f.y.median(),
    "top tenth": lambda f: f.y > f.y.quantile(0.9),
    "lowest twenty": lambda f: f.y.rank() <= 20,
    "fifty ranges": lambda f: quantiles(f.y, 50),
    "quartiles": lambda f: quantiles(f.y, 4),
    "both tails": lambda f: f.y.abs() > 1,
    "rounded": lambda f: f.y.round().clip(-2, 2),
    "within arms": lambda f: f.y > f.y.groupby(f.d).transform("median"),
    "crossed": lambda f: 2 * (f.y > 0) + (f.c > 0),
    "missing": lambda f: (f.c > 0).where(f.y < 1),
    "residual": lambda f: f.y - f.y0 - 0.2 * f.d > 0,
    "large residual": lambda f: (f.y - f.y0 - 0.2 * f.d).abs() > 1,
    "score": lambda f: (f.y - f.y0 - 0.2 * f.d) / (f.d - 1 + f.propensity.clip(0.02, 0.98)) > 1,
    "treatment": lambda f: np.where(f.d, "treated", "control"),
    "treatment, crossed": lambda f: 2 * f.d + (f.c > 0),
}


@pytest.mark.parametrize("name", MADE)
def test_groups_made_from_the_outcome_or_treatment(name):
    f = draw()
    with refused("endogenous_groups"):
        grouped(f, MADE[name](f))


@pytest.mark.parametrize("values", [2, 8])
def test_thresholds_of_a_discrete_outcome(values):
    f = draw(400)
    f["y"] = quantiles(f.y, values)
    with refused("endogenous_groups", "the outcome"):
        grouped(f, f.y >= values // 2)


def test_the_rows_at_a_mass_point_of_the_outcome():
    f = draw(400)
    f["y"] = f.y.where(f.outside > -1, 0.0)
    with refused("endogenous_groups", "the outcome"):
        grouped(f, f.y == 0)


@pytest.mark.parametrize(("rows", "noise"), [(200, 0.2), (1500, 0.1), (1500, 1e-4)])
def test_covariates_that_all_but_determine_the_outcome(rows, noise):
    f = draw(rows, noise=noise)
    for by in (f.a + f.b > 0, quantiles(f.y0, 3), quantiles(f.propensity, 3), f.a * f.c > 0):
        assert len(grouped(f, by)) == by.nunique()


def test_a_region_where_nobody_is_treated_is_only_untested():
    f = draw()
    f.loc[f.c > 1, "d"] = 0
    assert [type(record).__name__ for record in grouped(f, f.c > 1)] == ["Record", "Untested"]


def test_the_low_risk_group_of_a_binary_outcome():
    f = draw()
    f["y"], f["y0"] = 1 * (3 * f.y0 + f.error > 2), expit(5 * f.y0 - 3.4)
    by = quantiles(f.a + 1.1 * f.b, 3)
    assert not f.y[by == 0].any()
    assert len(grouped(f, by)) == 3


@pytest.mark.parametrize("seed", range(5))
def test_regions_of_states_that_each_have_one_dose(seed):
    rng, state = np.random.default_rng(seed), np.arange(1200) // 40
    d, x = rng.normal(size=30)[state], rng.normal(size=1200)
    y, folds = d + x + rng.normal(size=1200), np.arange(1200) % 2
    fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=0 * x, folds=folds)
    assert len(by_group(adapt(fit), state % 3).records) == 3
    with refused("endogenous_groups", "the treatment"):
        by_group(adapt(fit), d > 0)


def test_a_single_split_keeps_each_groups_training_rows():
    f, train = draw(400), draw(300, seed=1)
    x = ["a", "ward"]
    fit = CrossFit.partially_linear(
        **{"y": f.y, "d": f.d, "x": f[x], "y_pred": f.y0, "d_pred": f.propensity, "folds": 0},
        train={"x": train[x], "y": train.y, "d": train.d},
    )
    groups = by_group(adapt(fit), "ward").records
    for ward, group in zip((False, True), groups, strict=True):
        np.testing.assert_array_equal(group.train.targets[:, 0], train.y[train.ward == ward])
    assert any("`train` are not known" in note for note in diagnose(fit, by=f.c > 0).notes)


def test_a_cut_is_seen_however_few_of_many_rows_lie_beyond_it():
    f = draw(100_000)
    with refused("endogenous_groups", "the outcome"):
        grouped(f, f.y.rank(ascending=False) <= 30)


def notes_on(f, by):
    return {note for record in grouped(f, by) for note in getattr(record, "notes", ())}


@pytest.mark.parametrize("rows", [1500, 6000])
def test_only_labels_that_the_covariates_do_not_give_get_one_note(rows):
    f = draw(rows)
    for by in (f.a > 1, quantiles(f.c, 5), (f.a > 0) & (f.b < 0.5), quantiles(f.propensity, 3)):
        assert notes_on(f, by) == set()
    for by in (f.ward, f.y - f.a > 0, (f.y > 0) & (f.c > -0.5)):
        (note,) = notes_on(f, by)
        assert note.warning is None


def unequal_spread(f, rng):
    large = rng.random(len(f)) < 0.05
    return f.y0 + np.where(large, 30, 1) * rng.lognormal(size=len(f)), large


SOUND = {
    "fifty states": lambda f, rng: (f.y, rng.integers(50, size=len(f))),
    "rare labels": lambda f, rng: (f.y, rng.zipf(2, len(f)).clip(max=15)),
    "unequal spread": unequal_spread,
    "strong predictor": lambda f, rng: (f.y + 6 * f.outside, f.outside > 0),
    "large effect in one group": lambda f, rng: (f.y + 30 * f.d * f.ward, f.ward),
    "rare event": lambda f, rng: (1.0 * (f.y > 3.5), rng.integers(20, size=len(f))),
    "counts": lambda f, rng: (1.0 * rng.poisson(np.exp(2 * f.outside)), quantiles(f.outside, 8)),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_labels_are_never_refused(name):
    for seed in range(10):
        f = draw(seed=seed)
        f["y"], by = SOUND[name](f, np.random.default_rng([seed, 1]))
        assert "in_sample_groups" not in {note.warning for note in notes_on(f, by)}


def test_a_label_that_moves_the_outcome_beyond_all_other_rows_draws_a_warning():
    f = draw()
    f["y"] += 30 * f.ward
    with warned("endogenous_groups"):
        report = diagnose(crossfit(f), by=f.ward)
    assert not report.summary.in_doubt.any()


def test_clusters_that_happen_to_be_neighbours_in_the_dose_are_no_cut():
    rng, state = np.random.default_rng(0), np.arange(1200) // 20
    d, x = np.sort(rng.normal(size=60))[state], rng.normal(size=1200)
    given = {"y": d + rng.normal(size=1200), "d": d, "x": x, "y_pred": 0 * x, "d_pred": 0 * x}
    fit = CrossFit.partially_linear(**given, folds=state % 2, clusters=state)
    assert len(by_group(adapt(fit), state < 2).records) == 2
    with refused("endogenous_groups", "the treatment"):
        by_group(adapt(fit), state < 30)
