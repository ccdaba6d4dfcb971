"""The list of supported models, for error messages."""

from __future__ import annotations

from ..errors import AfectError

SUPPORTED = (
    "Supported: DoubleMLPLR, DoubleMLPLPR, DoubleMLPLIV, DoubleMLIRM, DoubleMLAPO, DoubleMLAPOS "
    "and DoubleMLIIVM; EconML's LinearDML, DML, SparseLinearDML, KernelDML, NonParamDML, "
    "CausalForestDML, OrthoIV and LinearDRLearner, also inside a DoWhy estimate; a CrossFit; and "
    "any class given to register_adapter."
)


def unsupported(fit: object) -> AfectError:
    return AfectError(f"{type(fit).__name__} is not supported. {SUPPORTED}")
