"""The sources of a bias in words, and what to try for each."""

from __future__ import annotations

from collections.abc import Callable

from ..inference import Finding, Source, listed

Quote = Callable[[str], str]  # marks up a user's text, and escapes it where that is needed

_MOST_SOURCES = 3  # that a sentence can list
_MINOR = 0.25  # a source this much smaller than the first is not worth a sentence


def label(source: Source, quote: Quote = str) -> str:
    names = [quote(name) for name in source.covariates]
    if source.shape == "prediction":
        return "the learners' own predictions"
    if source.shape == "shrinkage":
        return "many small coefficients, shrunk to zero or fitted to noise"
    if source.shape == "product":
        return " × ".join(names)
    if source.shape == "levels":
        return f"the levels of {listed(names)}"
    preposition = "of" if source.shape == "region" else "in"
    return f"a {source.shape} {preposition} {listed(names)}"


def suggestion(source: Source, quote: Quote = str) -> str:
    names = listed([quote(name) for name in source.covariates])
    if source.shape == "prediction":
        return "tune the learners, which overfit or shrink too much, or try another kind"
    if source.shape == "shrinkage":
        return "fit the lines by least squares, without a penalty"
    if source.shape == "line":
        return f"let the learners follow {names} more closely: shrink less, or add a linear stage"
    if source.shape == "levels":
        return f"treat {names} as a category, and let the learners fit each of its levels"
    new = [quote(term) for term in source.terms if term not in source.covariates]
    terms = listed(new) or label(source, quote)
    return f"add {terms} to the covariates, or use more flexible learners"


def leading(finding: Finding) -> list[Source]:
    """The few sources that push the estimate in the direction of its bias."""
    along = [s for s in finding.result.sources if s.bias * finding.test.estimate > 0]
    return [s for s in along[:_MOST_SOURCES] if abs(s.bias) >= _MINOR * abs(along[0].bias)]
