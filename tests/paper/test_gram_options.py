"""Every Gram estimator and basis of the paper, reached through ``diagnose``."""

import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from paper_fits import COSINES, GRID, Sample, cosines
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import SplineTransformer

from afect_doubleml import AfectError, CrossFit, diagnose
from afect_doubleml.bases import PartitionBasis, SplineBasis, WaveletBasis
from afect_doubleml.ustats import if22, if33

S = Sample()
THIRDS = np.arange(600) % 3
IN_SAMPLE = ["rescaled", "loo", "partial", "est", "quasi", "debiased"]


def biases(report):
    return report.estimands.loc["d", "bias"][["covariance", "variance"]].tolist()


def by_hand(statistic, rows=slice(None), **options):
    return np.array([statistic(u[rows], S.d[rows], S.z[rows], **options).value for u in (S.y, S.d)])


@pytest.mark.parametrize("gram", IN_SAMPLE)
def test_in_sample_estimators_equal_if22(gram):
    report = diagnose(S.fit(), basis=COSINES, gram=gram)
    assert biases(report) == pytest.approx(by_hand(if22, gram=gram))
    assert report.path["gram"].tolist() == [gram]
    se = report.estimands.loc[("d", "covariance"), "bias_se"]
    assert se == pytest.approx(if22(S.y, S.d, S.z, gram=gram).se, rel=0.1)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("gram", ["train", "shrink", "known"])
def test_matrices_from_other_rows_equal_if22_and_if33(gram, order):
    source = {"unlabeled": S.x_train} if gram == "known" else {"gram": gram}
    report = diagnose(S.fit(train=S.x_train), basis=COSINES, order=order, **source)
    options = {"gram": gram.replace("known", "train"), "z_train": cosines(S.x_train)}
    expected = by_hand(if22, **options) + (order == 3) * by_hand(if33, **options)
    assert biases(report) == pytest.approx(expected)
    assert report.path["gram"].tolist() == [gram]


@pytest.mark.parametrize("weighted", [False, True])
def test_with_folds_the_training_rows_are_the_other_folds(weighted):
    w = 0.5 + S.x if weighted else np.ones(600)
    w, expected = w / w.mean(), 0.0
    for fold in range(3):
        own, other = fold == THIRDS, fold != THIRDS
        z_train = S.z[other] * np.sqrt(w[other, None])
        options = {"gram": "train", "gram_weights": w[own], "z_train": z_train}
        for statistic in (if22, if33):
            expected += statistic((w * S.y)[own], (w * S.d)[own], S.z[own], **options).value / 3
    report = diagnose(S.fit(THIRDS, weights=w), basis=COSINES, gram="train", order=3)
    assert biases(report)[0] == pytest.approx(expected)


def test_the_papers_estimands_on_a_single_split():
    found = diagnose(S.fit(), basis=COSINES, unlabeled=GRID, level=0.9).estimands.loc["d"]
    for name, u, truth in [("variance", S.d, 1.0), ("covariance", S.y, 0.0)]:
        row, products = found.loc[name], u * S.d
        assert row["coef"] == pytest.approx(products.mean())
        assert row["upper"] - row["coef"] == pytest.approx(1.644854 * products.std() / np.sqrt(600))
        bias = if22(u, S.d, S.z, gram=np.eye(8)).value
        assert row["corrected_coef"] == pytest.approx(products.mean() - bias)
        assert truth < row["lower"]
        assert abs(row["corrected_coef"] - truth) < 3 * row["corrected_se"]


@pytest.fixture(scope="module")
def doubleml_fit():
    """Linear learners miss a square that drives both the treatment and the outcome."""
    import doubleml

    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (1500, 2))
    d = x[:, 0] ** 2 + x[:, 1] + rng.normal(size=1500)
    y = 0.5 * d + x[:, 0] ** 2 + rng.normal(size=1500)
    data = doubleml.DoubleMLData.from_arrays(x, y, d)
    fit = doubleml.DoubleMLPLR(data, LinearRegression(), LinearRegression())
    folds = np.arange(1500) % 3
    fit.set_sample_splitting(
        [(np.flatnonzero(folds != f), np.flatnonzero(folds == f)) for f in range(3)]
    )
    return fit.fit()


def assert_repaired(report):
    row = report.summary.iloc[0]
    assert row["rejected"]
    assert row["coef"] - 0.5 > 10 * row["se"]
    assert abs(row["corrected_coef"] - 0.5) < 3 * row["corrected_se"] < 0.2


@pytest.mark.parametrize("basis", ["spline", "wavelet", "partition", "polynomial"])
def test_each_named_basis_climbs_a_ladder_and_repairs_a_real_fit(doubleml_fit, basis):
    report = diagnose(doubleml_fit, basis=basis)
    sizes = report.path.index.get_level_values("k")
    assert len(sizes) >= 4
    assert sizes.is_monotonic_increasing
    assert sizes[-1] <= 500 / 4
    assert report.path["bias"].notna().all()
    assert_repaired(report)


@pytest.mark.parametrize("basis", [SplineBasis(sizes=5, tensor=True), SplineTransformer()])
def test_tensor_products_and_transformers_repair_a_real_fit(doubleml_fit, basis):
    assert_repaired(diagnose(doubleml_fit, basis=basis))


@pytest.mark.parametrize("basis", ["learned", SplineBasis(sizes=[2, 5])], ids=["learned", "spline"])
@pytest.mark.parametrize(
    "options",
    [
        *({"gram": gram} for gram in [*IN_SAMPLE, "train", "shrink", "adaptive"]),
        {"gram": "train", "order": 3},
        {"unlabeled": np.random.default_rng(1).uniform(-2, 2, (20_000, 2))},
    ],
    ids=lambda options: str(options.get("gram", "known")),
)
def test_each_gram_estimator_repairs_a_real_fit(doubleml_fit, basis, options):
    assert_repaired(diagnose(doubleml_fit, basis=basis, **options))


@pytest.mark.parametrize("options", [{}, {"gram": "train", "order": 3}, {"gram": "adaptive"}])
def test_an_average_effect_uses_gram_matrices_weighted_by_arm(options):
    rng = np.random.default_rng(2)
    x = rng.random(6000)
    d = rng.random(6000) < 0.2 + 0.6 * x
    y = d + 4 * (x - 0.5) + rng.normal(size=6000)
    zero, folds = np.zeros(6000), np.arange(6000) % 2
    fit = CrossFit.average_effect(
        y=y, d=d, x=x, y0_pred=zero, y1_pred=zero + 1, propensity=zero + 0.5, folds=folds
    )
    row = diagnose(fit, basis=SplineBasis(sizes=[2, 5]), **options).summary.iloc[0]
    assert row["bias"] == pytest.approx(0.8, abs=3 * row["bias_se"])
    assert row["bias_se"] < 0.06


def crowded(spread):
    """A large error, which "quasi" loses as k nears n. Training rows cover ``spread`` of x."""
    sample = Sample(3, rows=1024, d_error=1.5, y_error=1.5)
    fit = sample.fit(train=spread * np.random.default_rng(4).random(30_000))
    return fit, PartitionBasis(sizes=[16, 64, 960], scale="unit")


def test_the_adaptive_rule_moves_from_quasi_to_shrinkage():
    fit, basis = crowded(1.0)
    path = diagnose(fit, basis=basis, gram="adaptive").path
    assert path["gram"].tolist() == ["quasi", "quasi", "shrink"]
    last = path.iloc[-1]
    assert last["variance_bias"] == pytest.approx(1.5**2, abs=3 * last["variance_bias_se"])
    assert diagnose(fit, basis=basis, gram="quasi").path["variance_bias"].iloc[-1] < 1.8


def test_the_adaptive_rule_can_end_without_an_estimate():
    fit, basis = crowded(0.2)
    with warned("smaller_basis"):
        report = diagnose(fit, basis=basis, gram="adaptive")
    assert report.path["bias"].isna().tolist() == [False, False, True]
    assert report.summary["bias"].item() == report.path["bias"].iloc[1]


@pytest.mark.parametrize("gram", ["auto", "quasi", "train", "shrink"])
def test_more_columns_than_rows_is_a_flagged_gap_or_an_error(gram):
    with warned("smaller_basis", "k = 512"):
        report = diagnose(S.fit(THIRDS), basis=SplineBasis(sizes=[8, 512]), gram=gram)
    assert report.path["bias"].isna().tolist() == [False, True]
    fit = S.fit(THIRDS)
    with refused("untested"):
        diagnose(fit, basis=SplineBasis(sizes=512), gram=gram)
    assert not hasattr(fit, "afect_report")


@pytest.mark.parametrize("gram", ["train", "shrink"])
def test_an_unstable_training_matrix_is_a_flagged_gap(gram):
    with warned("smaller_basis"):
        report = diagnose(S.fit(THIRDS), basis=WaveletBasis(sizes=[8, 256]), gram=gram)
    assert report.path["bias"].isna().tolist() == [False, True]


@pytest.mark.parametrize("basis", [COSINES, SplineBasis(16, scale="unit"), PartitionBasis(16)])
def test_unlabeled_rows_from_another_population_are_refused(basis):
    with refused("untested"):
        diagnose(S.fit(), basis=basis, unlabeled=GRID / 2)


def test_few_unlabeled_rows_are_flagged():
    with warned("few_unlabeled_rows", "128"):
        diagnose(S.fit(), basis=COSINES, unlabeled=GRID[16::32])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unlabeled": np.ones((50, 2))}, "has 2 columns"),
        ({"unlabeled": GRID[:5]}, "only 5 unlabeled rows"),
        ({"unlabeled": GRID, "gram": "quasi"}, "has no use"),
        ({"gram": "train"}, "needs the training rows"),
        ({"gram": "adaptive"}, "needs the training rows"),
        ({"order": 3}, "order=3 corrects"),
        ({"gram": "ridge"}, "is not known"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(AfectError, match=message):
        diagnose(S.fit(), basis=COSINES, **options)


def test_unlabeled_columns_are_matched_by_name():
    x = pd.DataFrame({"age": S.x, "wage": S.x[::-1] ** 2})
    fit = CrossFit.partially_linear(y=S.y, d=S.d, x=x, y_pred=0 * S.y, d_pred=0 * S.d, folds=0)
    straight, swapped = (
        diagnose(fit, basis=SplineBasis(5), unlabeled=rows).summary
        for rows in (x, x[["wage", "age"]])
    )
    pd.testing.assert_frame_equal(straight, swapped)
    with pytest.raises(AfectError, match="Pass exactly those columns"):
        diagnose(fit, basis=SplineBasis(5), unlabeled=x.rename(columns={"age": "years"}))


def test_debiased_is_refused_above_its_limit():
    with pytest.raises(AfectError, match="limited to 20,000 rows per fold"):
        diagnose(Sample(rows=20_001).fit(), basis=COSINES, gram="debiased")
