"""The quick version of the paper's study, and the design behind it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from afect_doubleml.ustats import if22, if33
from examples.studies.paper.__main__ import QUICK, run
from examples.studies.paper.design import Design
from examples.studies.paper.estimators import Study
from examples.studies.paper.tables import markdown, paper_ratios, performance, ratios

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def estimates(folder):
    return run(QUICK, folder)


@pytest.mark.parametrize("setup", ["I", "II"])
@pytest.mark.parametrize("gram", ["known", "adaptive"])
def test_the_first_order_interval_never_covers_and_the_test_says_so(estimates, setup, gram):
    table = performance(estimates, setup, "variance", gram)
    assert table.loc[0, "coverage"] == 0
    assert (table.loc[256:, "rejection"] == 100).all()
    assert 0 < table.loc[256, "bias"] < 0.6 * table.loc[0, "bias"]


def test_ratios_to_the_known_matrix_are_the_papers(estimates):
    ours = ratios(estimates, "I")[["est", "quasi", "train"]]
    assert np.abs(ours - paper_ratios().loc[ours.index, ours.columns]).max(axis=None) < 0.05


def test_the_tables_set_the_papers_figures_beside_ours(estimates):
    bias = performance(estimates, "I", "variance", "known").loc[0, "bias"]
    assert f"| 0 | – | – | {bias:.3f} (0.229) | 0 (0) |" in markdown(estimates)


def test_a_study_resumes_from_its_folder(estimates, folder, monkeypatch):
    monkeypatch.delattr(Study, "estimates")
    pd.testing.assert_frame_equal(run(QUICK, folder), estimates)
    with pytest.raises(AttributeError):
        run(replace(QUICK, rows=4000), folder)


def test_the_study_measures_the_public_functions():
    study = Study("I", 1000)
    found = study.estimates(0, [64], True).query("estimand == 'covariance'").set_index("gram")
    x, d, y = study.residuals(0)
    z, z_train = (study.design.basis.transform(rows, 32) for rows in (x, study.x_train))
    known = if22(y, d, z, gram=study.design.gram(32))
    assert found.loc["known", ["value", "se"]].tolist() == pytest.approx([known.value, known.se])
    public = {g: if22(y, d, z, gram=g).value for g in ("est", "quasi", "loo", "debiased")}
    public |= {g: if22(y, d, z, gram=g, z_train=z_train).value for g in ("train", "shrink")}
    public["train+if33"] = public["train"] + if33(y, d, z, gram="train", z_train=z_train).value
    assert found.loc[list(public), "value"].to_dict() == pytest.approx(public)


def test_the_known_matrix_is_that_of_the_designs_draws():
    design = Design("I", points=2**16)
    z = design.basis.transform(design.draw(200_000, np.random.default_rng(0))[0], 8)
    np.testing.assert_allclose((z.T @ z).toarray() / 200_000, design.gram(8), atol=0.02)
