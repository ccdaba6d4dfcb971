"""The supported models, and the refusals that adapters share."""

from __future__ import annotations

from ..errors import AfectError

_DRIV = (
    "Its bias has a part, the preliminary effect's error times the first stage's, that the test "
    "cannot estimate. Fit OrthoIV, or DoubleMLIIVM if the instrument is binary."
)
_DMLIV = (
    "Its score is not orthogonal, so the learners' errors bias it at first order, which the test "
    "does not measure. Fit OrthoIV."
)
_METALEARNER = (
    "It has no cross-fitted, orthogonal score, so its learner's error biases it at first order, "
    "which the test does not measure. Fit LinearDRLearner with the same learners."
)
_FOREST = (
    "It keeps no out-of-fold predictions of the outcome and the treatment. Fit CausalForestDML."
)
# Why a class and its subclasses are refused, and what to fit instead.
_REASONS = {
    "DoubleMLCVAR": (
        "Part of its bias is the squared error of a preliminary quantile, which the test would "
        "miss. For a mean effect, fit DoubleMLIRM."
    ),
    "DoubleMLLPQ": (
        "The test's level is not established for a quantile among compliers. "
        "For the compliers' mean effect, fit DoubleMLIIVM."
    ),
    "RDFlex": (
        "Its covariate adjustment cancels at the cutoff, so the learners' errors do not bias it. "
        "What remains is smoothing bias: report the robust interval of its own confint()."
    ),
    "DoubleMLPolicyTree": (
        "It is a decision rule, with no estimate or interval to test. Test the effect in each of "
        "its leaves with diagnose(fit, by=labels)."
    ),
    "_BaseDRIV": _DRIV,
    "_BaseDMLIV": _DMLIV,
    **dict.fromkeys(("SLearner", "TLearner", "XLearner", "DomainAdaptationLearner"), _METALEARNER),
    "BaseOrthoForest": _FOREST,
}


def supported() -> str:
    """A sentence that lists every class with a reader."""
    from . import _doubleml, _econml

    return (
        f"Supported: {', '.join(_doubleml.SUPPORTED)}; EconML's {', '.join(_econml.SUPPORTED)}, "
        "also inside a DoWhy estimate; a CrossFit; and any class given to register_adapter."
    )


def unsupported(fit: object) -> AfectError:
    reasons = [_REASONS[cls.__name__] for cls in type(fit).__mro__ if cls.__name__ in _REASONS]
    return AfectError(
        " ".join([f"{type(fit).__name__} is not supported.", *reasons[:1], supported()]),
        code="unsupported",
    )


def unknown_type(fit: object, more: str = "") -> TypeError:
    return TypeError(f"Cannot diagnose an object of type {type(fit).__name__}. {supported()}{more}")


def check_no_data(data: object) -> None:
    if data is not None:
        raise AfectError("`data` is only for EconML fits without a cache. Leave it out.")
