"""From records to records: the effects in groups, along a basis, and between levels.

Nothing here knows which library made the fit. A record carries all that is needed of it.
"""

from ._derived import derive
from ._groups import by_group

__all__ = ["by_group", "derive"]
