"""Every reason why the interval to report may well not cover. Low power is none of them."""

from __future__ import annotations

from dataclasses import dataclass

# The codes are public and fixed. Each clause completes "The interval is in doubt, because ...".
DOUBTS = {
    "overlap": "overlap is poor",
    "many_covariates": "the covariates outnumber the columns that the basis can have",
    "basis_exhausted": "the basis was still finding bias when its columns ran out",
    "folds_not_random": "the folds are not random",
    "dependent_rows": "rows that depend on each other are taken as independent",
    "copied_rows": "copies of a row lie in different folds",
    "covariates_unavailable": "the covariates that the learners used are not available",
    "not_identified": "the covariates seem to determine the treatment or its instrument",
    "outcome_in_covariates": "the outcome is among the covariates",
    "few_rows": "it rests on very few rows",
    "few_clusters": "very few clusters differ from the rest in their treatment",
    "unseen_levels": "the learners never saw the dummies of the rows that they predict",
    "discrete_outcome": "the outcome's steps are large beside the standard error",
    "endogenous_controls": "the other treatments got no instruments",
    "in_sample_groups": "the groups are made from the fit's own effects on the same rows",
    "untested": "no test could be run",
    "partly_untested": "{share:.0%} of its weight went untested",
}


@dataclass(frozen=True)
class Doubt:
    """A short ``code`` for programs, and a lower-case clause for readers."""

    code: str
    reason: str


def doubt(code: str, **figures: float) -> Doubt:
    return Doubt(code, DOUBTS[code].format(**figures))
