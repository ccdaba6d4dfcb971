"""Store reports in the current format: python tests/report/store_sample.py

A released format's sample must never change. It shows that later releases still open it.
"""

import json
from pathlib import Path

from report_fits import report_of

KINDS = ("odd names", "weak", "poor overlap")

if __name__ == "__main__":
    reports = [report_of(kind).to_dict() for kind in KINDS]
    path = Path(__file__).with_name(f"format_{reports[0]['format']}.json")
    lines = ",\n".join(json.dumps(report, allow_nan=False) for report in reports)
    path.write_text(f"[\n{lines}\n]\n", encoding="utf-8")
