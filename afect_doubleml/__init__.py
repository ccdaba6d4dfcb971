"""Test whether a DoubleML or EconML confidence interval is biased, and correct it."""

from . import bases, ustats
from ._compat.addresses import register_former_modules as _register_former_modules
from ._version import __version__ as __version__
from .api import diagnose
from .comparison import compare
from .errors import AfectError, AfectWarning
from .hosts import CrossFit, register_adapter
from .report import Report

_register_former_modules()

__all__ = [
    "AfectError",
    "AfectWarning",
    "CrossFit",
    "Report",
    "bases",
    "compare",
    "diagnose",
    "register_adapter",
    "ustats",
]
