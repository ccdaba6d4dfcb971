"""The result of a diagnosis, as tables, text, HTML, plots and stored data.

A report holds measured results and thresholds, and reads the one at the other on demand. One set of
sentences serves the text, the HTML and the comparison of fits. Matplotlib loads at the first plot.
"""

from ._comparison import Comparison
from ._report import Report, new_report

__all__ = ["Comparison", "Report", "new_report"]
