"""A treatment without an effect of its own leaves the others of a joint fit tested."""

import numpy as np
import pytest
from codes import refused
from econml.dml import CausalForestDML
from econml.iv.dml import OrthoIV
from econml_fits import fitted
from sklearn.linear_model import Ridge

from afect_doubleml import diagnose

ROWS = 1200
RNG = np.random.default_rng(0)
W, Z, (U, V, OTHER) = (
    RNG.normal(size=(ROWS, 4)),
    RNG.normal(size=(ROWS, 3)),
    RNG.normal(size=(3, ROWS)),
)
WAVE = np.sin(2 * W[:, 1])
D = WAVE + V
# The leading treatments, the words for their fault, and the fit's options.
FAULTS = {
    "curved": ([W[:, 2] ** 2], "determine the treatment in column 1", {}),
    "exact": ([W[:, 2]], "column 1 has no residual variance", {}),
    "shrunk": ([W[:, 2]], "column 1 has no residual variance", {"model_t": Ridge(1e-4)}),
    "constant": ([np.ones(ROWS)], "column 1 has no residual variance", {}),
    "collinear": ([OTHER, 2 * OTHER + W[:, 3]], "residuals are collinear", {}),
    "all dummies": ([1.0 * (OTHER > 0), 1.0 * (OTHER <= 0)], "residuals are collinear", {}),
}
LAYOUTS = ["constant", "varying", "groups", "repeated"]


def joint(leading, d, noise=U):
    y = 0.5 * d + leading[0] + WAVE + noise
    return {"Y": y, "T": np.column_stack([*leading, d]), "W": W[:, 1:]}


def assert_last_is_corrected(given, layout, words, *cls, **options):
    given = given | ({"X": W[:, :1]} if layout == "varying" else {})
    fit = fitted(given, *cls, mc_iters=2 if layout == "repeated" else None, **options)
    report = diagnose(fit, by=W[:, 3] > 0 if layout == "groups" else None)
    summary, count = report.summary, given["T"].shape[1]
    last = summary.index.str.startswith(f"T{count - 1}")
    assert (summary.doubts[~last] == "untested").all()
    assert "untested" not in set(summary.doubts[last])
    assert any(words in note for note in report.notes)
    averages = last & ~summary.index.str.contains(": ")
    lower, upper = report.confint(0.999)[averages].to_numpy().T
    assert ((lower < 0.5) & (upper > 0.5)).all()
    if layout != "groups":
        shown = np.ravel(fit.const_marginal_ate(given.get("X")))
        np.testing.assert_allclose(summary.coef[:count], shown)
    return summary[averages]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.filterwarnings("ignore:Co-variance matrix is underdetermined")
@pytest.mark.ignoring("badly_scaled")
def test_the_sound_treatment_is_tested_and_corrected(fault, layout):
    leading, words, options = FAULTS[fault]
    rows = assert_last_is_corrected(joint(leading, D), layout, words, **options)
    assert set(rows.finding) == {"biased"}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("instruments", ["two", "three", "its own"])
@pytest.mark.parametrize("fault", ["curved", "exact"])
@pytest.mark.ignoring("weak_denominator")
def test_so_it_is_with_instruments(fault, instruments, layout):
    leading, words, _ = FAULTS[fault]
    z = Z[:, : 3 if instruments == "three" else 2] + WAVE[:, None]
    given = joint(leading, z[:, 1] + 0.5 * (U + V))
    if instruments == "its own":
        z = np.column_stack([leading[0], z[:, 1]])
    assert_last_is_corrected(given | {"Z": z}, layout, words, OrthoIV)


def test_a_stand_in_is_tested_for_the_sound_treatment():
    given = joint([W[:, 2]], D) | {"X": W[:, :1]}
    summary = diagnose(fitted(given, CausalForestDML, n_estimators=8)).summary
    assert summary.doubts.iloc[0] == "untested"
    assert summary.finding.iloc[1] == "biased"


def test_each_outcome_keeps_its_treatments_in_order():
    given = joint([W[:, 2]], D)
    fit = fitted(given | {"Y": np.column_stack([given["Y"], U])})
    summary = diagnose(fit).summary
    assert summary.index.tolist() == ["Y0 | T0", "Y0 | T1", "Y1 | T0", "Y1 | T1"]
    np.testing.assert_allclose(summary.coef, np.ravel(fit.const_marginal_ate()))


def test_a_fit_without_any_identified_treatment_is_refused():
    with refused("not_identified", "column 1 has no residual variance"):
        diagnose(fitted(joint([W[:, 2]], W[:, 3])))
