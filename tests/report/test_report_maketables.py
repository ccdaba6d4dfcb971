"""Reports as the columns of a real table of the maketables package."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from crossfits import arguments, arm_arguments
from crossfits import report_of as made
from report_fits import HOSTILE, report_of

from afect_doubleml import Report

maketables = pytest.importorskip("maketables")

PLAIN = arguments()
NAMES = ["net_fa", "R&D (%)", r"$x^2$ \input{f} #~", HOSTILE, "age=[20, 30]", "d | C(a)[b]"]


def test_a_column_has_the_corrected_estimate_its_stars_its_rows_and_its_doubts():
    reports = [Report.from_dict(report_of(kind).to_dict()) for kind in ("biased", "poor overlap")]
    cells = maketables.ETable(reports).df.droplevel(0)
    row = reports[0].tidy().iloc[0]
    assert cells.iloc[0, 0].split() == [f"{row.estimate:.3f}***", f"({row.std_error:.3f})"]
    assert cells.loc["Observations"].tolist() == [f"{r.details.rows.item():,}" for r in reports]
    assert cells.loc["In doubt"].tolist() == ["no", "overlap"]
    ends = maketables.ETable(reports[:1], coef_fmt="[ci95l:.3f, ci95u:.3f]").df.iloc[0, 0]
    assert ends == f"[{row.conf_low:.3f}, {row.conf_high:.3f}]"


def test_an_effect_without_an_estimate_gets_no_stars():
    assert maketables.ETable([report_of("weak")]).df.iloc[0, 0].split() == ["-", "(-)"]


def test_clusters_a_trim_and_the_rows_of_groups_are_shown():
    side = np.where(np.arange(1200) % 3, "most", "few")
    given = arm_arguments(1200) | {"clusters": np.arange(1200) % 300}
    report = made(given, trim=0.3, by=side)
    cells, rows = maketables.ETable([report]).df.droplevel(0).iloc[:, 0], report.details.rows
    assert cells["Observations"] == f"{rows.min()} to {rows.max()}"
    assert cells["Propensity trim"] == "0.3"
    assert cells["Clusters"] == f"100 to {report.details.clusters.max()}"


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text_in_every_format(name):
    table = maketables.ETable([made(PLAIN | {"y": pd.Series(PLAIN["y"], name=name), "name": name})])
    words = {"textbackslash": "\\", "textasciitilde": "~", "textasciicircum": "^"}
    words |= {"textless": "<", "textgreater": ">", "textbar": "|"}
    (line,) = [line for line in table.make("tex").splitlines() if r"\makecell{" in line]
    label = line.partition(r" & \makecell")[0]
    escapes = r"\\([_&%$#{}])|\{([\[\]])\}|\\(text\w+)\{\}"
    assert not set(re.sub(escapes, "", label)) & set("\\_&%$#{}~^<>|\u2060")
    assert re.sub(escapes, lambda found: found[1] or found[2] or words[found[3]], label) == name
    assert table.make("tex").count(label) == 2
    page = table.make("html")
    assert f">{html.escape(name)}<" in page
    assert "<script" not in page
    assert name in [cell.text for row in table.make("docx").tables[0].rows for cell in row.cells]


def test_the_users_labels_and_choice_of_rows_find_the_names():
    reports = [made(PLAIN | {"name": name}) for name in ("in_plan", "other")]
    table = maketables.ETable(reports, labels={"in_plan": "Eligible"}, keep=["in_plan"])
    assert table.df.loc["coef"].index.tolist() == ["Eligible"]
