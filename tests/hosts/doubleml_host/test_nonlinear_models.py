"""Quantile effects and the logistic model, against their fits and against direct solutions."""

import doubleml as dml
import numpy as np
import pytest
from codes import refused
from doubleml_fits import data, seeded, table
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml import diagnose
from examples.studies import nonlinear

needs_logistic_model = pytest.mark.skipif(
    not hasattr(dml, "DoubleMLLPLR"), reason="not in DoubleML 0.10"
)
BASIS = PolynomialFeatures(2)
LOGIT = LogisticRegression()


def predicted_from_others(values, z, weights, fit):
    """Each row's prediction from a regression on the other rows of its fold."""
    found = np.empty(len(z))
    for _, fold in fit.smpls[0]:
        for row in fold:
            others = fold[fold != row]
            gram = (z[others].T * weights[others]) @ z[others]
            found[row] = z[row] @ np.linalg.solve(gram, z[others].T @ values[others])
    return found


@pytest.fixture(scope="module")
def effects():
    return nonlinear.quantile_fit(1, (1.5, 1.0), 3000, quantiles=[0.4, 0.6], n_rep=2)


def test_quantile_effects_keep_the_fits_numbers_and_lose_their_bias(effects):
    report = diagnose(effects)
    summary, interval = report.summary, report.confint()
    assert summary.index.tolist() == ["0.4", "0.6"]
    assert (
        pytest.approx(np.array([effects.coef, effects.se])) == summary[["coef", "se"]].to_numpy().T
    )
    assert summary.finding.tolist() == ["biased", "biased"]
    assert (interval.iloc[:, 0] < nonlinear.EFFECT).all()
    assert (interval.iloc[:, 1] > nonlinear.EFFECT).all()


@pytest.mark.parametrize("level", [0, 1])
def test_a_corrected_quantile_solves_the_corrected_score(level):
    found = data(table(450), "treated")
    fit = seeded(dml.DoubleMLPQ, found, LOGIT, LOGIT, treatment=level, quantile=0.3).fit()
    row = diagnose(fit, basis=PolynomialFeatures(1), gram="loo").summary.iloc[0]
    inside, g, m, y = (fit.psi_elements[key][:, 0, 0] for key in ("ind_d", "g", "m", "y"))
    z = PolynomialFeatures(1).fit_transform(found.x)

    def score(theta):
        u = inside * ((y <= theta) - g)
        fitted = predicted_from_others(u, z, inside, fit)
        return np.mean(u / m + g - 0.3 - (inside / m - 1) * fitted)

    assert score(row.corrected_coef - 1e-9) < 0 <= score(row.corrected_coef)
    assert row.bias == pytest.approx(row.coef - row.corrected_coef, abs=0.02)


def test_an_outcome_with_ties_at_the_quantile_is_refused():
    frame = table().assign(y_treated=lambda f: f.y_treated.round())
    fit = seeded(dml.DoubleMLPQ, data(frame, "treated"), LOGIT, LOGIT).fit()
    with refused("untested", "DoubleMLIRM"):
        diagnose(fit)


def test_groups_are_refused(effects):
    with refused("unsupported"):
        diagnose(effects, by=np.arange(3000) % 2)


@needs_logistic_model
def test_the_logistic_models_other_score_is_refused():
    with refused("unsupported", "score='nuisance_space'"):
        diagnose(nonlinear.logistic_fit(0, (0, 0), 300, score="instrument"))


def test_a_changed_outcome_is_noticed():
    found = data(table().assign(other=lambda f: -f.y_treated), "treated")
    fit = seeded(dml.DoubleMLPQ, found, LOGIT, LOGIT).fit()
    found.y_col = "other"
    with refused("stale_fit"):
        diagnose(fit)


@needs_logistic_model
def test_a_corrected_log_odds_ratio_solves_the_corrected_score():
    fit = nonlinear.logistic_fit(0, (1.0, 0.8), 600)
    row = diagnose(fit, basis=BASIS, gram="loo").summary.iloc[0]
    y, d, r, m = (fit.psi_elements[key][:, 0, 0] for key in ("y", "d", "r_hat", "m_hat"))
    z = BASIS.fit_transform(fit._dml_data.x)

    def score(theta):
        u = expit(-r) * (y * np.exp(-theta * d) - (1 - y) * np.exp(r))
        return np.mean((d - m) * (u - (1 - y) * predicted_from_others(u, z, 1 - y, fit)))

    assert (row.coef, row.se) == (fit.coef[0], fit.se[0])
    assert row.corrected_coef == pytest.approx(brentq(score, -1, 2, xtol=1e-8), abs=1e-6)


@pytest.mark.parametrize(
    ("heights", "finding"), [((0, 0), "no bias detected"), ((1, 0.8), "biased")]
)
@needs_logistic_model
def test_the_logistic_model_is_found_biased_only_if_it_is(heights, finding):
    report = diagnose(nonlinear.logistic_fit(2, heights, 3000))
    lower, upper = report.confint().iloc[0]
    assert report.summary.finding.tolist() == [finding]
    assert lower < nonlinear.EFFECT < upper
