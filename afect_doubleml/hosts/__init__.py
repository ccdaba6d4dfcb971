"""From a fit to records. Only this package touches a host library, and only on use."""

from ._crossfit import CrossFit
from ._derived import derive
from ._groups import by_group
from ._identity import DOWHY_MARK, fingerprint_of, hosts_of, token_of
from ._registry import adapt, register_adapter

__all__ = [
    "DOWHY_MARK",
    "CrossFit",
    "adapt",
    "by_group",
    "derive",
    "fingerprint_of",
    "hosts_of",
    "register_adapter",
    "token_of",
]
