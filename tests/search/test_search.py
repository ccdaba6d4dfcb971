import numpy as np
import pandas as pd
import pytest
from chance import assert_at_least, assert_at_most
from sklearn.linear_model import LogisticRegression

from afect_doubleml import CrossFit
from afect_doubleml.diagnostics._plan import Plan
from afect_doubleml.search import LearnedBasis, NamedTerms
from afect_doubleml.search._auxiliary import logistic_loadings
from afect_doubleml.search._levels import _factorised
from afect_doubleml.search._screen import weighted_products
from afect_doubleml.search._shapes import BINS, fit_bins
from afect_doubleml.search._stepwise import Stepwise
from afect_doubleml.tables import as_covariates, centered

ROWS = 2000


def frame(rng, rows=ROWS):
    return pd.DataFrame(rng.normal(size=(rows, 6)), columns=list("abcdef"))


def named(x, signal, rng):
    residuals = np.asarray(signal) + rng.normal(size=(1, len(x)))
    return NamedTerms(as_covariates(x, len(x)), residuals, None)


SHAPES = {
    "line": (lambda x: x.b, ("b",), "line", "b"),
    "square": (lambda x: x.b**2, ("b",), "curve", "b ** 2"),
    "wave": (lambda x: 2 * np.sin(2.8 * x.c), ("c",), "curve", "spline(c)"),
    "step": (lambda x: 4.0 * (x.d > 0.5), ("d",), "step", "(d < 0.5)"),
    "pair": (lambda x: x.a * x.e, ("a", "e"), "product", "a * e"),
    "triple": (lambda x: x.a * x.b * x.f, ("a", "b", "f"), "product", "a * b * f"),
    "region": (lambda x: 6.0 * ((x.a > 0) & (x.c < -0.5)), ("a", "c"), "region", None),
}


@pytest.mark.parametrize(("mean", "covariates", "shape", "formula"), SHAPES.values(), ids=SHAPES)
def test_each_shape_is_found_and_named(mean, covariates, shape, formula):
    rng = np.random.default_rng(0)
    x = frame(rng)
    found = named(x, mean(x), rng)
    (group,) = (group for group in found.groups if group.covariates == covariates)
    assert group.shape == shape
    assert formula is None or formula in group.formulas
    truth, terms = (mean(x) - mean(x).mean()).to_numpy(), centered(found.values).T
    assert np.var(truth - terms @ np.linalg.lstsq(terms, truth)[0]) < 0.03 * truth.var()


BESIDE_A_LINE = {
    "sigmoid": (lambda a: 1.5 * np.tanh(2 * a), "curve"),
    "wave": (lambda a: 0.6 * np.sin(2 * a), "curve"),
    "band": (lambda a: 1.2 * (np.abs(a) < 0.6), "step"),
}


@pytest.mark.parametrize(("mean", "shape"), BESIDE_A_LINE.values(), ids=BESIDE_A_LINE)
def test_a_shape_keeps_its_name_when_the_learner_has_taken_its_line(mean, shape):
    def name(rng):
        x = frame(rng, 1000)
        left = mean(x.a) - np.polyval(np.polyfit(x.a, mean(x.a), 1), x.a)
        return {group.covariates: group.shape for group in named(x, left, rng).groups}["a",]

    assert_at_least([name(np.random.default_rng(seed)) == shape for seed in range(100)], 0.9)


def test_a_region_is_named_by_its_own_corner():
    def best_formula(rng):
        x = frame(rng, 1000).clip(-2, 2).round()
        box, lines = 3.0 * ((x.a > 0) & (x.c < 1)), np.column_stack([np.ones(len(x)), x])
        found = named(x, box - lines @ np.linalg.lstsq(lines, box)[0], rng)
        return {group.covariates: group.formulas[0] for group in found.groups}["a", "c"]

    formulas = [best_formula(np.random.default_rng(seed)) for seed in range(50)]
    assert_at_least([formula == "(a > 0.5) * (c < 0.5)" for formula in formulas], 0.9)


def test_a_faint_region_of_three_covariates_is_found():
    def is_spanned(rng):
        x = frame(rng, 1000)
        box = 1.2 * ((x.a > 0) & (x.b > 0) & (x.c > -0.3)).to_numpy()
        terms = np.column_stack([np.ones(len(x)), x, named(x, box, rng).values.T])
        return np.var(box - terms @ np.linalg.lstsq(terms, box)[0]) < 0.15 * box.var()

    assert_at_least([is_spanned(np.random.default_rng(seed)) for seed in range(60)], 0.8)


def test_noise_selects_only_a_handful_of_terms():
    rngs = map(np.random.default_rng, range(20))
    found = [named(frame(rng, 500).round(1), 0.0, rng) for rng in rngs]
    assert np.mean([len(one.values) for one in found]) < 5
    assert sum(len(one.codes) for one in found) <= 2


def test_terms_do_not_depend_on_units_origins_or_signs():
    x = frame(np.random.default_rng(1))
    signal = x.a * x.b + np.abs(x.c) + (x.d > 0)
    first = named(x, signal, np.random.default_rng(2))
    second = named(x * [1e6, -1, 1e-6, -3, 1, 1] + 7, signal, np.random.default_rng(2))
    np.testing.assert_allclose(second.values, first.values, atol=1e-5)
    assert [g.covariates for g in second.groups] == [g.covariates for g in first.groups]


def first_fold(x, y, d, y_pred, d_pred):
    folds = np.arange(len(y)) % 4
    record = CrossFit.partially_linear(
        y=y, d=d, x=x, y_pred=y_pred, d_pred=d_pred, folds=folds
    )._record
    (path,) = next(Plan(0).tasks(record, record.folds))()
    return path


def test_the_basis_reads_no_target_of_its_own_fold():
    rng = np.random.default_rng(3)
    x = frame(rng).assign(store=rng.integers(60, size=ROWS))
    mean = (x.a * x.b + rng.normal(size=60)[x.store]).to_numpy()
    y, d = mean + rng.normal(size=(2, ROWS))
    held_out = np.arange(ROWS) % 4 == 0

    def columns(changed):
        shift = 5 * changed * x.c**2
        path = first_fold(x, y + shift, d - shift, x.a, x.b)
        return np.hstack([path.steps[-1].kernel.projection.z, path.predictions])

    before = columns(0 * held_out)
    np.testing.assert_array_equal(columns(held_out), before)
    assert not np.array_equal(columns(~held_out), before)


@pytest.mark.parametrize("sound", [False, True])
def test_a_basis_is_truncated_only_if_the_learner_misses_what_is_cut(sound):
    rng = np.random.default_rng(4)
    x = rng.normal(size=(400, 40))
    mean = 2 * x @ 0.93 ** np.arange(40)
    y, d = mean + rng.normal(size=(2, 400))
    learned = mean if sound else 2 * x[:, 0]
    assert first_fold(x, y, d, learned, learned).truncated is not sound


@pytest.mark.parametrize(("sound", "columns"), [(False, 8), (True, 4)])
def test_a_small_fold_gets_more_columns_if_the_learner_misses_the_terms(sound, columns):
    rng = np.random.default_rng(4)
    x = rng.normal(size=(128, 8))
    mean = x.sum(axis=1)
    y, d = mean + rng.normal(size=(2, 128))
    learned = mean if sound else x[:, 0]
    assert first_fold(x, y, d, learned, learned).steps[-1].k == columns


def test_a_steep_curve_is_held_whole_and_predicted_in_the_units_of_the_target():
    truncated = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = frame(rng)
        mean = (100 + 20 * x.a + 10 * x.b**2).to_numpy()
        y, d = mean + rng.normal(size=(2, ROWS))
        path = first_fold(x, y, d, x.a, x.a)
        assert np.abs(path.predictions - mean[::4, None]).mean() < 0.5
        truncated.append(path.truncated)
    assert_at_most(truncated, 0.05)


def test_competitors_span_more_of_a_shape_that_no_term_has():
    """The shares of the shape that are left on new rows, without and with the competitors."""
    left = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((6, 4000))
        shape = 0.6 * np.abs(x[0]) * np.sign(x[1])
        target = (shape + rng.standard_normal(4000))[:750, None]
        basis = LearnedBasis(as_covariates(x.T[:750], 750), target, None, 100, odds=False)
        features = centered(basis.features(as_covariates(x.T[750:], 3250))).T
        shape = shape[750:] - shape[750:].mean()
        both = np.delete(features, basis.competitors, axis=1), features
        left.append([np.var(shape - z @ np.linalg.lstsq(z, shape)[0]) / shape.var() for z in both])
    without, with_them = np.mean(left, axis=0)
    assert with_them < 0.75 * without


@pytest.mark.parametrize("skewed", [False, True])
def test_competitors_get_columns_only_for_missed_terms_in_covariates_without_skew(skewed):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 6))
    mean = np.abs(x[:, 0]) * np.sign(x[:, 1])
    y, d = mean + rng.standard_normal((2, 4000))
    x = np.exp(x) if skewed else x
    sound, missed = (first_fold(x, y, d, own, own).steps[-1].k for own in (mean, np.sin(x[:, 2])))
    assert missed == sound if skewed else missed > sound + 3


@pytest.mark.parametrize(("units", "size"), [(80, 1), (48, 10)])
def test_curves_that_hide_each_other_among_few_units_are_found(units, size):
    left = []
    for seed in range(10):
        rng, clusters = np.random.default_rng(seed), np.arange(units * size) // size
        x, new = rng.standard_normal((units, 4))[clusters], rng.standard_normal((2000, 4))
        noise = rng.standard_normal((units, 2))[clusters] + rng.standard_normal((len(x), 2))
        targets = np.sum(x**2, axis=1, keepdims=True) + noise
        basis = LearnedBasis(
            as_covariates(x, len(x)), targets, clusters if size > 1 else None, 100, odds=False
        )
        z, shape = centered(basis.features(as_covariates(new, 2000))).T, np.sum(new**2, axis=1)
        left.append(np.var(shape - z @ np.linalg.lstsq(z, shape)[0]) / shape.var())
    assert np.median(left) < 0.02


def test_a_curve_along_an_index_of_several_covariates_is_found():
    rng = np.random.default_rng(10)
    x = rng.normal(size=(ROWS, 10))
    mean = np.abs(x[:, 0] + x[:, 3] - x[:, 6] + x[:, 7])
    y, d = mean + rng.normal(size=(2, ROWS))
    path = first_fold(x, y, d, x[:, 0], x[:, 0])
    assert np.var(path.predictions[:, 0] - mean[::4]) < 0.25 * mean.var()


def test_log_odds_agree_with_scikit_learn():
    rng = np.random.default_rng(6)
    features = centered(rng.normal(size=(3, 800)))
    features /= features.std(axis=1, keepdims=True)
    target = 1.0 * (features[0] - 2 * features[1] - 2 > rng.logistic(size=800))
    slopes, intercept = logistic_loadings(features, target)
    expected = LogisticRegression(tol=1e-8).fit(features.T, target)
    np.testing.assert_allclose(
        [*slopes, intercept], [*expected.coef_[0], *expected.intercept_], atol=0.01
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_stepwise_coefficients_are_least_squares(dtype, tolerance):
    rng = np.random.default_rng(7)
    candidates = centered(rng.normal(size=(12, 300)) + rng.normal(size=300))
    targets = centered(candidates[[2, 5]] - candidates[7] + rng.normal(size=(2, 300)))
    stepwise = Stepwise(candidates.astype(dtype), targets)
    assert sorted(j for j, _ in stepwise.run(np.full(12, 20.0), 12)) == [2, 5, 7]
    expected = np.linalg.lstsq(candidates[[2, 5, 7]].T, targets.T)[0]
    np.testing.assert_allclose(stepwise.coefficients[[2, 5, 7]], expected, atol=tolerance)


@pytest.mark.parametrize("repeated", [False, True])
def test_columns_added_together_and_new_targets_give_least_squares(repeated):
    rng = np.random.default_rng(10)
    candidates = centered(rng.normal(size=(14, 300)) + rng.normal(size=300))
    if repeated:
        candidates[9] = candidates[2] - candidates[3]
    first, second = (centered(candidates[[2, 12]] + rng.normal(size=(2, 300))) for _ in range(2))
    together, singly = Stepwise(candidates, first), Stepwise(candidates, second)
    together.add([0])
    together.add(range(1, 11))
    together.retarget(candidates, second)
    for column in range(11):
        singly.add([column])
    inside = [column for column in range(11) if not (repeated and column == 9)]
    assert together.inside.nonzero()[0].tolist() == inside
    expected = np.linalg.lstsq(candidates[inside].T, second.T)[0]
    np.testing.assert_allclose(together.coefficients[inside], expected, atol=1e-10)
    np.testing.assert_allclose(together.gains(), singly.gains(), atol=1e-8)


@pytest.mark.parametrize("decimals", [0, 5])
def test_a_rank_does_not_depend_on_how_many_are_asked_for(decimals):
    values = np.random.default_rng(11).lognormal(size=(1, 3000)).round(decimals)
    bins, asked = fit_bins(values)[0], np.r_[-5, values[0], 1e3]
    in_parts = np.concatenate([bins.rank(0, part) for part in np.array_split(asked, 10)])
    np.testing.assert_allclose(bins.rank(0, asked), in_parts)


@pytest.mark.parametrize(
    "values",
    [[3, 0, 3, 1, 0], [-1.5, 0.5, -1.5, 0.5], [0, 0.5, 1, 1], [1, np.nan, 0, 1], [np.inf, 2, 2]],
)
def test_levels_are_the_sorted_finite_values(values):
    values = np.array(values, float)
    levels, codes = _factorised(values)
    np.testing.assert_array_equal(levels, np.unique(values[np.isfinite(values)]))
    np.testing.assert_array_equal(codes, np.searchsorted(levels, values))


def test_bins_agree_with_a_direct_count():
    rng = np.random.default_rng(8)
    noise = rng.normal(size=(4, 500))
    values = np.array([noise[0], noise[1] > 1, noise[2].round(), noise[3] * (noise[3] > 2.2)])
    bins, codes = fit_bins(values.astype(np.float32))
    np.testing.assert_array_equal(codes, (values[:, :, None] > bins.edges[:, None]).sum(axis=2))
    for row, own, counts, centers in zip(values, codes, bins.counts, bins.centers, strict=True):
        np.testing.assert_array_equal(counts, np.bincount(own, minlength=BINS))
        np.testing.assert_allclose(counts * centers, np.bincount(own, row, BINS), atol=1e-4)


def test_weighted_products_agree_with_the_direct_sum():
    lines, residuals = np.split(np.random.default_rng(9).normal(size=(7, 50)), [5])
    expected = np.einsum("in,jn,tn->tij", lines, lines, residuals)
    np.testing.assert_allclose(weighted_products(lines, lines @ lines.T, residuals), expected)


def test_ranking_ends_when_rounding_leaves_only_negative_gains():
    candidates = centered(np.random.default_rng(0).standard_normal((3, 200)))
    stepwise = Stepwise(candidates, candidates[:1] / candidates[0].std())
    stepwise.add([0])
    stepwise.matrix[-1, -1], stepwise.matrix[1:3, -1] = -1e-3, 1e-4  # as after an exact fit
    assert stepwise.gains()[1:].max() < 0
    assert stepwise.rank() == []
