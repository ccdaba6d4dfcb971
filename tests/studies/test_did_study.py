"""Short, seeded runs of the difference-in-differences study and examples."""

import minimum_wage
import pytest
from chance import assert_at_least, assert_at_most, assert_covers
from did_fits import panel

from examples.benchmarks import did as benchmark
from examples.studies.did.runs import run, tables
from examples.studies.simulation import simulate

pytestmark = pytest.mark.slow


def test_the_study_finds_a_planted_bias_and_no_other():
    runs = simulate(run, {"panel-outcome-wrong": 12, "panel-both-wrong": 12})
    assert set(runs.failure) == {""}
    overall = runs[runs.name == "overall"]
    assert_at_most(overall.finding[overall.design == "panel-outcome-wrong"] == "biased", 0.05)
    assert_at_least(overall.finding[overall.design == "panel-both-wrong"] == "biased", 0.95)
    assert_covers(runs.lower, runs.upper, runs.effect, independent=len(overall))
    assert "| Panel, both wrong | 12 | Cells |" in tables(runs)["biased"]


def test_the_benchmark_prints_its_ratio(capsys):
    benchmark.main(["--units", "600", "--every", "50"])
    assert "1 cells on 600 units" in capsys.readouterr().out


def test_the_minimum_wage_script_reads_its_file_and_prints_both_reports(
    tmp_path, monkeypatch, capsys
):
    folder = tmp_path / "moderndid" / "core" / "datasets"
    folder.mkdir(parents=True)
    (tmp_path / "moderndid" / "__init__.py").write_text("raise ImportError")
    names = {"y": "lemp", "g": "first.treat", "t": "year", "id": "countyreal", "a": "lpop"}
    panel().rename(columns=names).to_pickle(folder / "mpdta_long.pkl.gz")
    monkeypatch.syspath_prepend(tmp_path)
    minimum_wage.main()
    cells, event_study = capsys.readouterr().out.split("overall", maxsplit=1)
    assert "ATT(3,2,3)" in cells
    assert "ATT(" not in event_study
