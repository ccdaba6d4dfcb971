"""What each run's true bias makes of it and of its design, and the rates that need that bias."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.stats import norm

from ..simulation import Z, rates
from .catalogue import DESIGNS

# A design's mean absolute bias, in standard errors. The first is the default tolerance, and from
# the second a 95% interval covers under 30%.
TOLERATED, LARGE = 0.5, 2.5
SIZES = {
    "sound": f"Under {TOLERATED} (sound)",
    "middling": f"{TOLERATED} to {LARGE} (middling)",
    "large": f"Over {LARGE} (large)",
}


def classified(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that finished, with their bias in standard errors and their design's traits.

    ``delta`` is NaN where a run's bias is not known. ``design_bias`` is then the mean error.
    """
    runs = runs[runs.failure == ""].infer_objects()
    designs = [DESIGNS[name] for name in runs.design]
    delta = runs.true_bias / runs.se
    error = ((runs.coef - runs.effect) / runs.se).groupby(runs.design).transform("mean")
    known = delta.abs().groupby(runs.design).transform("mean")
    bias = known.fillna(error.abs())
    declared = np.array([design.both_right or design.one_right for design in designs])
    sound = (known.isna() & declared) | (bias < TOLERATED)
    return runs.assign(
        delta=delta,
        design_bias=bias,
        direction=np.sign(delta.fillna(error).groupby(runs.design).transform("mean")),
        bias_size=np.select([sound, bias < LARGE], ["sound", "middling"], "large"),
        both_right=[design.both_right for design in designs],
        poor_overlap=[design.poor_overlap for design in designs],
        silent=~(runs.covers | runs.in_doubt),
        set_aside=[design.set_aside for design in designs],
    )


def figures(runs: pd.DataFrame) -> pd.Series:
    """The rates of classified runs, with the bias that was found and how often its bound holds."""
    known = runs[runs.delta.notna()]
    coverage = norm.cdf(Z - known.delta) - norm.cdf(-Z - known.delta)
    fit_error = ((runs.coef - runs.effect)[runs.corrected_coef.notna()] ** 2).mean()
    more = {
        "designs": runs.design.nunique(),
        "fits": len(runs.drop_duplicates(["design", "seed"])),
        "silent": runs.silent.mean(),
        "error": np.sqrt(((runs.corrected_coef - runs.effect) ** 2).mean() / fit_error),
        "true_bias": runs.design_bias.mean(),
        "found": (runs.direction * runs.bias / runs.se).mean(),
        "known": len(known),
        "bound_holds": (~(known.coverage_bound < coverage - 1e-9)).mean(),
    }
    return pd.concat([rates(runs), pd.Series(more)])
