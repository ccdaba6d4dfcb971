import pickle
import re
from pathlib import Path

import pytest
from codes import refused

from afect_doubleml import AfectError, AfectWarning, CrossFit, compare
from afect_doubleml.inference import DOUBTS

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("kind", [AfectError, AfectWarning])
def test_a_code_survives_the_way_back_from_a_worker(kind):
    restored = pickle.loads(pickle.dumps(kind("Why, and what to do.", code="overlap")))
    assert (str(restored), restored.code) == ("Why, and what to do.", "overlap")


def test_an_adapters_own_error_needs_no_code():
    assert AfectError("Why, and what to do.").code == "invalid_input"


def test_a_comparison_passes_on_the_code_of_a_refusal():
    fit = CrossFit.partially_linear(
        y=range(40), d=[0, 1] * 20, x=None, y_pred=[0] * 40, d_pred=[0.5] * 40, folds=0
    )
    with refused("too_few_rows", "'tiny'"):
        compare({"tiny": fit}, folds=range(40))


def test_the_manual_lists_every_code():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("afect_doubleml/**/*.py"))
    codes = {*re.findall(r'\b(?:code|warning) ?= ?"(\w+)"', source), *DOUBTS}
    page = (ROOT / "docs" / "codes.md").read_text("utf-8")
    assert {"overlap", "stale_fit", "stale_report"} <= codes
    assert [code for code in sorted(codes) if f"`{code}`" not in page] == []
