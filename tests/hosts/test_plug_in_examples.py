"""The examples for package authors, and a short run of the EconML study."""

import external_predictions
import pandas as pd
import plug_in_adapter
import pytest

from afect_doubleml import AfectError, diagnose


def test_a_registered_estimator_is_diagnosed():
    lines, splines = plug_in_adapter.fits().values()
    row = diagnose(lines).summary.iloc[0]
    assert (row["coef"], row["se"]) == (lines.coef_, lines.se_)
    assert row["rejected"]
    assert row["corrected_lower"] < 0.5 < row["corrected_upper"]
    assert lines.afect_report.describes(lines)
    assert not diagnose(splines).summary["rejected"].any()


def test_predictions_from_a_file_are_diagnosed():
    frame = pd.read_csv(external_predictions.simulated_file())
    report = external_predictions.diagnose_frame(frame)
    row = report.summary.loc["d"]
    assert row["rejected"]
    assert row["corrected_lower"] < 0.5 < row["corrected_upper"]
    assert "region" in str(report)
    with pytest.raises(AfectError, match=r"lacks the columns \['fold'\]"):
        external_predictions.diagnose_frame(frame.drop(columns="fold"))
