"""The version, which the build and stored reports read."""

__version__ = "0.3.0"
