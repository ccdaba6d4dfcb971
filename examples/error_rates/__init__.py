"""The study of the test's level and power. Run it with ``python -m examples.error_rates``."""
