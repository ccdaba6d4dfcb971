"""``effects=``: the records behind what a host derived from a fit."""

from __future__ import annotations

from ..scores import BestLinearPredictor, Derived, HostEffects
from ._contrasts import contrasted
from ._projections import projected


def derive(effects: HostEffects) -> Derived:
    if isinstance(effects, Derived):
        return effects
    if isinstance(effects, BestLinearPredictor):
        return projected(effects)
    return Derived([contrasted(difference) for difference in effects])
