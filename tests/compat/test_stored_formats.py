"""The JSON of every format opens whole."""

import pytest
from codes import refused
from stored_reports import SAMPLES, assert_holds, edited, places

from afect_doubleml import Report


@pytest.mark.parametrize("stored", SAMPLES)
def test_every_stored_format_opens_whole(stored):
    report = Report.from_dict(stored)
    assert_holds(report, stored)
    assert f"`{stored['summary'][0]['effect']}`" in str(report)
    assert "<svg" in report.to_html()


def test_the_current_format_has_no_field_that_its_sample_lacks():
    def layout(reports):
        return {tuple(k for k in p if isinstance(k, str)) for r in reports for p in places(r)}

    fresh = [Report.from_dict(stored).to_dict() for stored in SAMPLES]
    assert layout(fresh) == layout(s for s in SAMPLES if s["format"] == fresh[0]["format"])


def test_the_doubts_of_older_formats_get_their_codes():
    poor = [s for s in SAMPLES if s["effects"][0].get("overlap")]
    assert [s["format"] for s in poor] == [1, 2, 3]
    for stored in poor:
        assert Report.from_dict(stored).to_dict()["summary"][0]["doubts"] == "overlap"
    clauses = ["25% of its weight went untested", "the folds are not random"]
    older = Report.from_dict(edited(poor[1], ("effects", 0, "doubts"), clauses))
    assert older.summary["doubts"].tolist() == ["partly_untested,folds_not_random"]
    with refused("damaged_report", "doubt_codes"):
        Report.from_dict(edited(poor[2], ("effects", 0, "doubts"), clauses))


def test_what_format_1_said_in_words_becomes_fields():
    def migrated(stored):
        return Report.from_dict(stored).to_dict()["effects"][0]

    plain, weak, poor = SAMPLES[:3]
    assert [migrated(s)["doubts"] for s in (plain, poor)] == [[], ["overlap is poor"]]
    assert [migrated(s)["instrumented"] for s in (plain, weak, poor)] == [False, True, False]
    crowded = plain | {"notes": ["There are 900 covariates, and a fold has room for 50 columns."]}
    assert "covariates outnumber" in migrated(crowded)["doubts"][0]
    assert Report.from_dict(crowded).details["in_doubt"].all()
    other = edited(plain, ("effects", 0, "model"), "variance-weighted effect, not a forest's own")
    assert (migrated(plain)["stand_in"], migrated(other)["stand_in"]) == (False, True)
