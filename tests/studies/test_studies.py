"""Short, seeded runs of the studies in ``examples``, and the code that tabulates them."""

import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from chance import assert_at_least, assert_at_most, assert_covers
from scipy.stats import binomtest

from examples.studies import real_data
from examples.studies.error_rates import data_sets, pages, runs, targets
from examples.studies.error_rates.__main__ import main
from examples.studies.error_rates.catalogue import DESIGNS, GROUPS, PUBLISHED
from examples.studies.error_rates.known_weights import KNOWN_WEIGHTS
from examples.studies.error_rates.measures import classified, figures
from examples.studies.error_rates.scenario import Scenario
from examples.studies.simulation import ROOT, publish, schedule, simulate

slow = pytest.mark.slow


def study(names, count):
    found = simulate(runs.run, dict.fromkeys(names.split(), count))
    assert set(found.failure) == {""}
    return found


@pytest.fixture(scope="module")
def sound():
    names = "small-ols treatment-only-ols ate-outcome-wrong att-propensity-wrong"
    return study(names + " iv-instrument-wrong clusters-linear", 12)


@pytest.fixture(scope="module")
def biased():
    names = "wave-ols box-ols ridge-ols triple-ols ate-both-wrong late-both-wrong iv-both-wrong"
    return study(names + " clusters-both-wrong", 8)


@slow
def test_sound_designs_keep_the_level(sound):
    assert set(classified(sound).bias_size) == {"sound"}
    assert_at_most(sound.finding == "biased", 0.05)
    assert_covers(sound.lower, sound.upper, sound.effect)
    assert 0.75 < ((sound.bias - sound.true_bias) / sound.bias_se).std() < 1.25


@slow
def test_biased_designs_are_rejected_and_corrected(biased):
    found = figures(classified(biased))
    assert found.fit_covers < 0.25
    assert_at_least(biased.finding == "biased", 0.95)
    assert_covers(biased.lower, biased.upper, biased.effect)
    assert found.bound_holds >= 0.9
    assert found.found == pytest.approx(found.true_bias, rel=0.12)


@slow
def test_following_the_advice_ends_the_rejection(biased):
    wave = biased[biased.design == "wave-ols"]
    assert_at_least(wave.source_found, 0.95)
    assert_at_most(wave.rejected_after.astype(bool), 0.05)


@slow
def test_publishing_renews_every_block_and_no_prose(sound, biased, tmp_path):
    (tmp_path / "docs" / "images").mkdir(parents=True)
    page, readme = tmp_path / "docs" / "error-rates.md", tmp_path / "README.md"
    marked = re.compile(r"<!-- (\w+) -->.*?<!-- /\1 -->", re.DOTALL)
    stale = marked.sub(r"<!-- \1 -->STALE<!-- /\1 -->", _page())
    page.write_text(stale, "utf-8")
    readme.write_text("<!-- headline --><!-- /headline -->", "utf-8")
    failed = pd.DataFrame({"design": ["box-ols"], "failure": ["AfectError: too few rows"]})
    pages.renew(pd.concat([sound, biased, failed], ignore_index=True), tmp_path)

    text = page.read_text("utf-8")
    assert "STALE" not in text
    assert marked.sub("", text) == marked.sub("", stale)
    assert "| `wave-ols` |" in text
    assert "| `box-ols` | 1 | AfectError: too few rows |" in text
    shares = f"{(sound.finding == 'biased').mean():.0%} | {sound.fit_covers.mean():.0%}"
    headline, covers = readme.read_text("utf-8"), sound.groupby("design").covers.mean()
    assert f"| All 6 | {shares} | {sound.covers.mean():.0%} |" in headline
    assert re.search(rf"`{covers.idxmin()}` \| \d+% \| \d+% \| {covers.min():.0%} \|", headline)
    assert (tmp_path / "docs" / "images" / "power.png").exists()


def _page():
    return (ROOT / "docs" / "error-rates.md").read_text("utf-8")


def test_the_page_names_no_unknown_design():
    named = set(re.findall(r"`([a-z]+(?:-[a-z0-9]+)+)`", _page()))
    assert named
    assert named <= set(DESIGNS)


def test_published_designs_have_distinct_names():
    assert sum(map(len, GROUPS.values())) == len(PUBLISHED)


@slow
@pytest.mark.parametrize(
    "name",
    [n for n, d in PUBLISHED.items() if isinstance(d, Scenario) and not d.missing],
)
def test_a_scenarios_stated_effect_is_near_its_corrected_estimate(name):
    found = study(name, 1)
    assert (
        found.in_doubt | ((found.corrected_coef - found.effect).abs() < 4 * found.corrected_se)
    ).all()


@slow
@pytest.mark.parametrize("name", [design.name for design in KNOWN_WEIGHTS])
def test_every_score_keeps_what_its_known_propensities_adjust_for(name):
    found = study(name, 8)
    errors = (found.corrected_coef - found.effect) / found.corrected_se
    assert abs(errors.mean()) < 3 / np.sqrt(len(errors))


@slow
@pytest.mark.parametrize(
    "name", ["wave-middling", "att-weights-both-wrong", "late-no-never-takers-both-wrong", "ihdp-b"]
)
def test_the_true_bias_is_the_fits_mean_error(name):
    fits = [runs.fitted(runs.DESIGNS[name], seed) for seed in range(12)]
    noise = [(fit.coef[0] - effect - bias) / fit.se[0] for fit, effect, bias in fits]
    assert abs(np.mean(noise)) < 3 / np.sqrt(len(fits))


def test_the_acic_files_are_read_without_importing_their_package(tmp_path, monkeypatch, request):
    folder = tmp_path / "causallib" / "datasets" / "data" / "acic_challenge_2016"
    folder.mkdir(parents=True)
    (tmp_path / "causallib" / "__init__.py").write_text("raise ImportError")
    (folder / "x.csv").write_text("x_1,x_2\n29,A\n31,B\n40,C\n")
    (folder / "zymu_2.csv").write_text("z,y0,y1,mu0,mu1\n1,1,5,0,4\n0,2,9,3,8\n1,0,3,1,3\n")
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(data_sets._acic_covariates.cache_clear)
    sample = data_sets.acic(on_treated=True).read(None, 1)
    assert sample.x.tolist() == [[29, 0, 0], [31, 1, 0], [40, 0, 1]]
    assert (sample.y.tolist(), sample.effect) == ([5, 2, 3], 3)


@slow
def test_stored_fits_give_the_same_runs_without_fitting(tmp_path, monkeypatch):
    fresh = runs.run("small-ols", 1)
    main(["--only", "small-ols", "--runs", "2", "--jobs", "1", "--fit-only", f"--fits={tmp_path}"])
    monkeypatch.delattr(runs, "fit_design")
    stored = runs.run("small-ols", 1, tmp_path)
    pd.testing.assert_frame_equal(stored.drop(columns="seconds"), fresh.drop(columns="seconds"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--only held-kink", "need --set-aside"),
        ("--only wave-ols --publish", "cannot go with --only"),
        ("--set-aside --runs 20 --publish", "--runs"),
        ("--publish", "needs --set-aside"),
        ("--fit-only --log runs.jsonl", "takes neither"),
    ],
)
def test_options_that_would_spoil_the_study_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert message in capsys.readouterr().err


@slow
def test_a_command_shares_its_runs_among_processes():
    command = "-m examples.studies.nonlinear --only quantile-sound --runs 2 --jobs 2"
    printed = subprocess.check_output([sys.executable, *command.split()], cwd=ROOT, text=True)
    assert "| `DoubleMLQTE` | None | 2 |" in printed


def test_a_study_that_stops_early_is_balanced():
    order = schedule({"many": 200, "some": 50, "few": 10})
    assert Counter(name for name, _ in order[:30]) == {"many": 10, "some": 10, "few": 10}
    assert Counter(name for name, _ in order[:135]) == {"many": 100, "some": 25, "few": 10}


def test_a_study_resumes_from_a_log_that_was_cut_short(tmp_path):
    called, log = [], tmp_path / "runs.jsonl"

    def run(name, seed):
        called.append(seed)
        return pd.DataFrame({"value": [1 / seed, np.inf], "flag": True})

    first = simulate(run, {"a": 3}, log=log)
    assert first.failure.tolist() == ["ZeroDivisionError: division by zero", *[""] * 4]
    log.write_text(log.read_text()[:-9])
    assert simulate(run, {"a": 3}, log=log, minutes=0).seed.max() == 1
    pd.testing.assert_frame_equal(simulate(run, {"a": 3}, log=log), first)
    assert called == [0, 1, 2, 2]


def test_a_page_without_the_block_is_left_as_it_was(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->old<!-- /a -->")
    with pytest.raises(ValueError, match="<!-- b -->"):
        publish(page, a="new", b="new")
    assert page.read_text() == "<!-- a -->old<!-- /a -->"


@pytest.mark.parametrize(("fit_covered", "owed"), [(100, 0.93), (90, 0.88)])
@pytest.mark.parametrize("covered", [78, 80, 86, 88, 100])
def test_coverage_is_missed_when_an_exact_test_says_so(covered, fit_covered, owed):
    found = pd.DataFrame({"covers": covered, "fit_covers": fit_covered}, index=range(100))
    expected = binomtest(covered, 100, owed, alternative="less").pvalue < 0.025
    assert targets.keeps_coverage(0.02).missed(found.gt(np.arange(100), axis=0)) == expected


def test_one_wide_interval_does_not_miss_the_median_width():
    found = pd.DataFrame({"width": [1.0] * 19 + [np.inf]})
    assert not targets.width_at_most(1.12).missed(found)
    assert targets.width_at_most(0.9).missed(found)


@slow
def test_the_tables_name_a_design_that_misses(sound):
    spoilt = sound.assign(covers=sound.covers & (sound.design != "small-ols"))
    assert "| Misses that are not in doubt | `small-ols` | 12 |" in targets.tables(
        classified(spoilt)
    )


@slow
def test_on_the_pension_data_the_interval_after_linear_learners_covers_the_forests_estimate():
    rows = []
    for kind, pair in real_data.learners(trees=20).items():
        name, fit = next(real_data.analyses(*pair, splits=1))
        rows.append(real_data.diagnosed(name, kind, fit, None))
    linear, forests = pd.concat(rows).itertuples()
    assert linear.finding == "biased" != forests.finding
    assert linear.coef + linear.se < forests.coef
    assert linear.lower < forests.coef < linear.upper
    assert f"| [{linear.lower:.2f}, {linear.upper:.2f}]" in real_data.table(pd.concat(rows))
