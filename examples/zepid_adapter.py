"""Make `diagnose` accept the cross-fitted AIPW estimators of zEpid: pip install zepid

zEpid's fits discard their predictions and their folds, so the two subclasses here keep them.
Import those in place of zEpid's. They take the same arguments and give the same results.
The average effect and the risk difference are tested, but not the risk ratio or the TMLE classes.
The time of a diagnosis is proportional to `n_partitions`, which is 100 by default.
"""

import ast

import numpy as np
import pandas as pd
import patsy
from sklearn.linear_model import LinearRegression, LogisticRegression
from zepid.calc import probability_bounds
from zepid.causal import doublyrobust

from afect_doubleml import AfectError, CrossFit, diagnose, register_adapter


class KeepsPredictions:
    """Leaves on a fit the names of its covariates, and the predictions of each partition."""

    def fit(self, *args, **kwargs):
        self._held_out, self.partitions_ = [], None
        super().fit(*args, **kwargs)
        # Not every column: the others may be ids, or consequences of the exposure.
        named = formula_names(self._a_covariates) | formula_names(self._y_covariates)
        self.covariates_ = [c for c in self.df if c in named and c != self.exposure]
        folds, count = vars(self).pop("_held_out"), self._n_splits_
        self.partitions_ = [
            pd.concat(folds[start : start + count]).loc[self.df.index]  # undoes the shuffle
            for start in range(0, len(folds), count)
        ]

    def _generate_predictions_(self, sample, a_model_v, y_model_v):
        predictions = super()._generate_predictions_(sample, a_model_v, y_model_v)
        propensity, y1_pred, y0_pred = (np.array(p, dtype=float) for p in predictions)
        if self._gbounds:
            propensity = probability_bounds(propensity, self._gbounds)
        kept = {"propensity": propensity, "y1_pred": y1_pred, "y0_pred": y0_pred}
        self._held_out.append(pd.DataFrame(kept, sample.index).assign(folds=len(self._held_out)))
        return predictions


class SingleCrossfitAIPTW(KeepsPredictions, doublyrobust.SingleCrossfitAIPTW):
    """Both learners of a fold are trained on one other fold."""


class DoubleCrossfitAIPTW(KeepsPredictions, doublyrobust.DoubleCrossfitAIPTW):
    """The two learners of a fold are trained on two different folds."""


def formula_names(formula):
    """The names in a patsy formula, with those quoted as Q("a name")."""
    names = set()
    for term in patsy.ModelDesc.from_formula(formula).rhs_termlist:
        for node in (node for f in term.factors for node in ast.walk(ast.parse(f.code))):
            match node:
                case ast.Name(id=name) | ast.Call(ast.Name(id="Q"), [ast.Constant(value=name)]):
                    names.add(name)
    return names


def as_crossfit(fit):
    """The average causal effect, or the risk difference of a binary outcome."""
    if not isinstance(fit, KeepsPredictions):
        raise AfectError(
            "zEpid's own class keeps no predictions. Import "
            f"{type(fit).__name__} from {__name__} instead, and refit.",
            code="refit_needed",
        )
    if getattr(fit, "partitions_", None) is None:
        raise AfectError("The estimator is not fitted. Call its fit() first.", code="not_fitted")
    continuous = fit.ace is not None
    return CrossFit.average_effect(
        y=fit.df[fit.outcome],
        d=fit.df[fit.exposure],
        x=fit.df[fit.covariates_],
        coef=fit.ace if continuous else fit.risk_difference,
        se=fit.ace_se if continuous else fit.risk_difference_se,
        **{
            key: np.column_stack([partition[key] for partition in fit.partitions_])
            for key in ("y0_pred", "y1_pred", "propensity", "folds")
        },
    )


register_adapter(doublyrobust.SingleCrossfitAIPTW, as_crossfit)
register_adapter(doublyrobust.DoubleCrossfitAIPTW, as_crossfit)


def cohort(rows=2000, seed=0):
    """Exposure raises the outcome by 0.5. Both are more common at either end of the age range."""
    rng = np.random.default_rng(seed)
    age, income = rng.uniform(-2, 2, size=(2, rows))
    curve = age**2 - 4 / 3
    exposed = 1 * (rng.logistic(size=rows) < 0.5 * curve + 0.3 * income)
    outcome = 0.5 * exposed + 0.5 * curve + 0.5 * income + rng.normal(size=rows)
    return pd.DataFrame({"age": age, "income": income, "exposed": exposed, "outcome": outcome})


def fitted(covariates):
    fit = SingleCrossfitAIPTW(cohort(), exposure="exposed", outcome="outcome")
    fit.exposure_model(covariates, LogisticRegression(), bound=0.01)
    fit.outcome_model(f"exposed + {covariates}", LinearRegression())
    fit.fit(n_splits=2, n_partitions=3, random_state=0)
    return fit


if __name__ == "__main__":
    for formula in ("age + income", "age + I(age**2) + income"):
        print(formula, "=" * len(formula), diagnose(fitted(formula)), "", sep="\n")
