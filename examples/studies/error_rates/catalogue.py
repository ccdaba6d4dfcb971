"""The designs whose figures are published, and the many more that screen for gross errors."""

from . import designs, interval_designs, option_designs, set_aside_designs
from .econml_scenarios import ECONML
from .experiments import FEW_CLUSTERS, RANDOMISED_ROWS
from .fitting import Design
from .known_weights import KNOWN_WEIGHTS
from .populations import gauss, partially_linear
from .real_tables import ACIC, REDRAWN, TRAINING
from .scenario import Scenario
from .weight_scenarios import OTHER_SCORES, SMALL, WEIGHTS

RUNS = 200  # tell a coverage of 85% from one of 95% by six Monte Carlo errors
SCREENING_RUNS = 20  # a score that is read wrongly is rejected nearly every time

_VARIED = {
    design.name: design
    for design in (
        *designs.CORE,
        *designs.WIDER,
        *designs.ARMS,
        *designs.SCORES,
        *designs.CLUSTERED,
        *interval_designs.SIMULATED,
        *interval_designs.SEMI_SYNTHETIC,
        *option_designs.PANELS,
        *option_designs.ARMS,
        *option_designs.DATA,
        *set_aside_designs.SET_ASIDE,
    )
}


def _named(names: str) -> list[Design]:
    return [_VARIED[name] for name in names.split()]


_CURVED_TREATMENT = Design(
    "treatment-mostly-curve",
    partially_linear(
        gauss(4, 0), lambda x: 1.4 * x[:, 0] ** 2, lambda x: x[:, 0] + x[:, 1], effect=0
    ),
)

GROUPS: dict[str, list[Design | Scenario]] = {
    "Partially linear": [
        *_named("heavy-tails wave-middling wave-ols all-pairs-ols ccddhnr-forest"),
        _CURVED_TREATMENT,
    ],
    "Average effects": [*_named("ate-both-right att-both-wrong kang-schafer"), *WEIGHTS],
    "Known propensities that no covariate explains": KNOWN_WEIGHTS,
    "Experiments": RANDOMISED_ROWS,
    "Small arms and small samples": SMALL,
    "Clusters": [*_named("clusters-both-wrong"), *FEW_CLUSTERS],
    "Instruments, quantiles and selection": [
        *_named("iv-borderline late-both-wrong"),
        *OTHER_SCORES,
    ],
    "EconML": ECONML,
    "Real tables with a redrawn treatment": [*REDRAWN, *TRAINING, ACIC],
    "Set aside": _named(
        "held-ate-switch held-att-varying held-apo-saddle held-late-survey held-clusters-att"
    ),
}
PUBLISHED = {design.name: design for group in GROUPS.values() for design in group}
DESIGNS: dict[str, Design | Scenario] = _VARIED | PUBLISHED
