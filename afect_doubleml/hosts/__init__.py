"""From a fit to records. Only this package touches a host library, and only on use."""

from ._crossfit import CrossFit
from ._derived import own_effects, read_effects
from ._description import learners_of, outcome_key, outcome_of
from ._identity import DOWHY_MARK, fingerprint_of, hosts_of, state_of, token_of
from ._registry import adapt, register_adapter

__all__ = [
    "DOWHY_MARK",
    "CrossFit",
    "adapt",
    "fingerprint_of",
    "hosts_of",
    "learners_of",
    "outcome_key",
    "outcome_of",
    "own_effects",
    "read_effects",
    "register_adapter",
    "state_of",
    "token_of",
]
