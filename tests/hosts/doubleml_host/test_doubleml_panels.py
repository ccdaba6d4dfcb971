import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import warned
from panel_fits import APPROACHES, panel, panel_fit
from sklearn.dummy import DummyRegressor

from afect_doubleml import AfectError, diagnose
from afect_doubleml.hosts import adapt

pytestmark = pytest.mark.skipif(not hasattr(dml, "DoubleMLPLPR"), reason="added in DoubleML 0.11")


def checked(fit, **options):
    report = diagnose(fit, **options)
    row, (lower, upper) = report.summary.iloc[0], report.confint().iloc[0]
    assert (row.coef, row.se) == (fit.coef[0], fit.se[0])
    assert lower < 1 < upper
    return row


@pytest.mark.parametrize("curves", ["treatment", "outcome", "both"])
@pytest.mark.parametrize("approach", APPROACHES)
def test_only_two_wrong_learners_are_rejected(approach, curves):
    assert checked(panel_fit(panel(curves), approach)).rejected == (curves == "both")


@pytest.mark.parametrize("curves", ["treatment", "both"])
@pytest.mark.parametrize(
    ("shape", "model", "test"),
    [
        ({"dropped": 0.15, "periods": 6}, {}, {}),
        ({"persistence": 0.5}, {"score": "IV-type"}, {}),
        ({}, {}, {"basis": "polynomial"}),
        ({}, {}, {"basis": "polynomial", "gram": "train"}),
    ],
    ids=["unbalanced", "slow covariates", "fixed basis", "training rows' gram"],
)
def test_other_panels_and_options(shape, model, test, curves):
    fit = panel_fit(panel(curves, **shape), "cre_general", **model)
    assert checked(fit, **test).rejected == (curves == "both")


def test_unit_effects_left_in_the_treatments_residual_are_bias():
    """Under cre_normal it is for the learner to remove them."""
    row = checked(panel_fit(panel("none"), "cre_normal", ml_m=DummyRegressor()))
    assert row.coef - 1 > 3 * row.se
    assert row.rejected


@pytest.mark.parametrize("approach", ["cre_general", "cre_normal", "wg_approx"])
def test_the_parts_of_the_score_add_up_to_the_hosts_in_every_unit(approach):
    fit = panel_fit(panel("both", units=60), approach)
    (record,) = adapt(fit)
    score, theta = record.models[0].effect, fit.coef
    (term,), one, units = score.terms, np.ones(1), record.clusters
    np.testing.assert_allclose(score.proxy.rows(theta, one), term.residual(theta) * term.v[:, 0])
    sides = score.constant[:, 0] / score.left[:, 0] - score.right @ theta, score.left[:, 0]
    u, v = (np.bincount(units, side) for side in sides)
    ours = np.bincount(units, score.proxy.rows(theta, one)) + u * v / np.bincount(units)
    np.testing.assert_allclose(ours, np.bincount(units, fit.psi[:, 0, 0]), atol=1e-9)


def test_demeaned_covariates_stand_in_for_a_panel_that_was_edited():
    frame = panel("none")
    fit = panel_fit(frame, "wg_approx")
    before = diagnose(fit).summary
    frame.sort_values("a", inplace=True)
    pd.testing.assert_frame_equal(diagnose(fit).summary, before)
    frame["a"] = frame["a"] ** 2
    with warned("covariates_unavailable"):
        assert diagnose(fit).details.in_doubt.all()


@pytest.mark.parametrize("approach", ["cre_general", "wg_approx", "fd_exact"])
def test_rows_are_traced_to_the_users_unsorted_table(approach):
    frame = panel("none", units=60)
    fit = panel_fit(frame, approach)
    keys = ["unit", "time"]
    traced = frame[keys].iloc[adapt(fit)[0].positions]
    np.testing.assert_array_equal(traced, fit.data_transform.data[keys])


def test_unlabeled_rows_are_refused():
    frame = panel("none", units=60)
    with pytest.raises(AfectError, match="Leave `unlabeled` out"):
        diagnose(panel_fit(frame, "cre_general"), unlabeled=frame[["a", "b"]])
