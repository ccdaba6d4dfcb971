"""Every reason why the interval to report may well not cover. Low power is none of them."""

from __future__ import annotations

from dataclasses import dataclass

# The codes are public and fixed. Each clause completes "The interval is in doubt, because ...".
DOUBTS = {
    "overlap": "overlap is poor",
    "many_covariates": "the covariates outnumber the columns that the basis can have",
    "basis_exhausted": "the basis was still finding bias when its columns ran out",
    "folds_not_random": "the folds are not random",
    "copied_rows": "copies of a row lie in different folds",
    "covariates_unavailable": "the covariates that the learners used are not available",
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
