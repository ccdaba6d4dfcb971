import pytest

from examples.benchmarks import benchmark


@pytest.mark.slow
def test_the_benchmark_prints_a_positive_figure_in_each_row(capsys):
    parts = ["pensions", "million", "wide", "cells", "groups", "statistic"]
    benchmark.main(["--scale", "0.001", "--only", *parts])
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == 12
    assert all(float(row.split("|")[2].split()[0]) > 0 for row in rows if "memory" not in row)


@pytest.mark.parametrize("options", [["--scale", "0.5"], ["--only", "acic"]])
def test_a_partial_run_is_not_published(options):
    with pytest.raises(SystemExit):
        benchmark.main(["--publish", *options])
