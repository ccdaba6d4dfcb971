"""The tables and plots of overlap and balance, against sums over the rows."""

import did_fits
import numpy as np
import pandas as pd
import pytest
from codes import refused
from crossfits import arm_arguments, report_of
from doubleml_fits import model, table
from report_fits import HOSTILE, MATHS
from scipy import sparse

from afect_doubleml import Report, diagnose

ARMS, FRAME = arm_arguments(2000), table(2000)
D, E = ARMS["d"] == 1, ARMS["propensity"]


def difference(x, weights, on_treated):
    known = np.isfinite(x)
    means = [np.average(x[side & known], weights=weights[side & known]) for side in (D, ~D)]
    variances = [x[side & known].var() for side in (D, ~D)]
    return (means[0] - means[1]) / np.sqrt(variances[0] if on_treated else np.mean(variances))


@pytest.mark.parametrize("target", ["ate", "att"])
@pytest.mark.parametrize("form", ["dense", "sparse", "missing", "far from 0"])
def test_balance_is_the_usual_standardised_difference(target, form):
    x = ARMS["x"] + 1e9 * (form == "far from 0")
    if form == "missing":
        x[::7, 1] = np.nan
    given = sparse.csr_matrix(x) if form == "sparse" else x
    found = report_of(ARMS | {"x": given, "target": target}).balance.iloc[:4]
    weights = np.where(D, 1 / E, 1 / (1 - E)) * (E if target == "att" else 1)
    for column, used in {"raw": np.ones(len(x)), "fit": weights}.items():
        expected = [difference(values, used, target == "att") for values in x.T]
        np.testing.assert_allclose(found[column], expected, atol=1e-5)


def test_the_corrected_weights_balance_what_the_fits_do_not():
    x = np.column_stack([ARMS["x"], np.sin(2 * ARMS["x"][:, 0]), np.ones(2000)])
    found = report_of(ARMS | {"x": x}).balance
    assert found.index.names == ["effect", "covariate"]
    assert found.fit.iloc[4] > 0.5 > 0.02 > found.corrected.abs().max()
    assert found.iloc[5].isna().all()


def test_a_potential_outcome_is_set_against_the_population():
    found = diagnose(model("APO", FRAME, treatment_level=1).fit()).balance.iloc[0]
    own = FRAME.a[FRAME.treated == 1]
    sd = np.sqrt((own.var(ddof=0) + FRAME.a.var(ddof=0)) / 2)
    assert found.raw == pytest.approx((own.mean() - FRAME.a.mean()) / sd)
    assert abs(found.corrected) < 0.01


@pytest.mark.parametrize("score", ["ATE", "ATTE"])
@pytest.mark.filterwarnings("ignore::UserWarning:doubleml", "ignore::DeprecationWarning")
def test_overlap_has_a_row_per_arm_and_agrees_with_the_details(score):
    fit = model("IRM", FRAME, score=score, trimming_threshold=0.35).fit()
    report, chance = diagnose(fit), fit.predictions["ml_m"].ravel()
    found, details = report.overlap.loc["treated"], report.details.iloc[0]
    assert found.rows.to_dict() == {
        "treated": FRAME.treated.sum(),
        "untreated": (1 - FRAME.treated).sum(),
    }
    population = FRAME.treated == 1 if score == "ATTE" else np.ones(2000, dtype=bool)
    assert found.clipped_share["untreated"] == pytest.approx(np.mean(chance[population] >= 0.65))
    assert found.clipped_share.sum() == pytest.approx(details.clipped_share)
    assert details.effective_rows in found.effective_rows.tolist()
    assert details.corrected_rows in found.corrected_rows.tolist()
    if score == "ATTE":
        assert found.loc["treated"].tolist() == pytest.approx([FRAME.treated.sum()] * 3 + [0, 0])
    pd.testing.assert_frame_equal(Report.from_dict(report.to_dict()).overlap, report.overlap)


@did_fits.needs_cross_sections
def test_cross_sections_have_four_arms_and_balance_the_two_groups():
    frame = did_fits.cross_sections()
    report = diagnose(did_fits.multi(frame, gt_combinations=[(3, 2, 3)], panel=False).fit())
    assert len(report.overlap) == len(report.plot_overlap().patches) == 4
    row = report.balance.iloc[0]
    assert row.raw > 0.15 > 0.03 > abs(row.corrected)


def test_the_plots_draw_the_tables_with_names_as_typed():
    x = pd.DataFrame(ARMS["x"], columns=[HOSTILE, MATHS, "c", "e"])
    report = report_of(ARMS | {"x": x, "name": MATHS})
    love, histograms = report.plot_balance(), report.plot_overlap()
    for ax in (love, histograms):
        ax.figure.canvas.draw()
    ordered = report.balance.abs().sort_values("raw", ascending=False).droplevel("effect")
    np.testing.assert_allclose([line.get_xdata() for line in love.lines[:3]], ordered.T)
    labels = [label.get_text().replace("\n", " ") for label in love.get_yticklabels()]
    assert labels == ordered.index.tolist()
    for patch, side, sign in zip(histograms.patches, (D, ~D), (1, -1), strict=True):
        shares, edges, _ = patch.get_data()
        np.testing.assert_allclose(sign * shares, np.histogram(E[side], edges)[0] / side.sum())


def test_a_trial_has_one_bar_for_each_arm():
    ax = report_of(ARMS | {"propensity": np.full(2000, 0.5)}).plot_overlap()
    assert [patch.get_data().values.tolist() for patch in ax.patches] == [[1], [-1]]


def test_effects_without_weights_of_their_own_are_refused_with_a_route_that_works():
    cells = did_fits.multi(did_fits.panel()).fit()
    aggregate = diagnose(cells, effects=cells.aggregate("time"))
    for report in (aggregate, diagnose(model("PLR", FRAME, d="treated").fit())):
        with refused("unsupported", "inverse weights"):
            report.plot_balance()
    assert len(diagnose(cells).overlap) == 2 * len(cells.coef)
