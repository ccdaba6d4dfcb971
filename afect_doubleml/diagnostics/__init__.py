"""Folds, repetitions, tests, bounds and the correction."""
