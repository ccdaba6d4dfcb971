"""From records to records: the effects in groups, along a basis, between levels, and trimmed.

Nothing here knows which library made the fit. A record carries all that is needed of it.
"""

from ._derived import derive
from ._group_records import on_rows
from ._groups import by_group
from ._trimming import checked_trim, kept_rows, propensity_margins, trimmed, why_not_trimmed

__all__ = [
    "by_group",
    "checked_trim",
    "derive",
    "kept_rows",
    "on_rows",
    "propensity_margins",
    "trimmed",
    "why_not_trimmed",
]
