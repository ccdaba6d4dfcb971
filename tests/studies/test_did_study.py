"""Short, seeded runs of the difference-in-differences study and examples."""

from importlib.util import find_spec

import minimum_wage
import pytest

from examples.benchmarks import did as benchmark
from examples.studies.did.runs import run, tables
from examples.studies.simulation import simulate

pytestmark = pytest.mark.slow


def test_the_study_finds_a_planted_bias_and_no_other():
    runs = simulate(run, {"panel-outcome-wrong": 4, "panel-both-wrong": 4})
    assert set(runs.failure) == {""}
    overall = runs[runs.name == "overall"].groupby("design").rejected.sum()
    assert overall.to_dict() == {"panel-both-wrong": 4, "panel-outcome-wrong": 0}
    assert runs.covers.mean() > 0.8
    assert "| Panel, both wrong | 4 | Cells |" in tables(runs)["biased"]


def test_the_benchmark_prints_its_ratio(capsys):
    benchmark.main(["--units", "600", "--every", "50"])
    assert "1 cells on 600 units" in capsys.readouterr().out


@pytest.mark.skipif(find_spec("moderndid") is None, reason="the data come with moderndid")
def test_no_bias_is_detected_in_the_minimum_wage_panel(capsys):
    minimum_wage.main()
    printed = capsys.readouterr().out
    assert "ATT(2004,2003,2004)" in printed
    assert "Bias detected" not in printed
