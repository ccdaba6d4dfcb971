"""From a fit to records. Only this package touches a host library, and only on use."""

from ._registry import adapt, fit_token, register_adapter

__all__ = ["adapt", "fit_token", "register_adapter"]
