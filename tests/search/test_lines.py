import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from afect_doubleml.search import line_count, lines
from afect_doubleml.search._columns import MAX_COLUMNS, fit_scaler
from afect_doubleml.search._search import standardise
from afect_doubleml.tables import as_covariates, dense


def left_by(columns, values):
    columns = dense(columns)
    return np.abs(values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]).max()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_lines_span_each_covariate_whatever_its_units_origin_and_gaps(form):
    plain = np.random.default_rng(0).standard_normal((50, 4))
    plain[::2, 3] = 0
    x = np.column_stack(
        [plain * [1e-30, 1e30, 1, 1] + [0, 0, 1e6, 0], np.full(50, 7), np.zeros(50)]
    )
    x[5, 0], plain[5, 0] = np.nan, 123.0
    covariates = as_covariates(form(x), 50)
    found = lines(covariates)
    assert sparse.issparse(found) == sparse.issparse(form(x))
    assert found.shape[1] == line_count(covariates) + 1 == 6
    assert left_by(found, plain) < 1e-8


def test_every_level_of_a_large_category_has_a_sparse_column():
    level = np.random.default_rng(0).integers(600, size=3000)
    frame = pd.DataFrame({"few": level % 3 == 0, "town": [f"town {code}" for code in level]})
    covariates = as_covariates(frame, 3000)
    found = lines(covariates)
    assert line_count(covariates) == len(np.unique(level)) + 1
    assert found.nnz <= 3 * 3000
    assert left_by(found, np.sin(level)) < 1e-8


def test_a_wide_sparse_table_keeps_the_columns_that_matter_by_a_line_or_by_their_size():
    rng = np.random.default_rng(0)
    x = sparse.random(1000, 5000, 0.02, "lil", random_state=0, data_rvs=rng.standard_normal)
    x[:, 4000] = rng.standard_normal((1000, 1))
    line, size, full = x.tocsc()[:, [4998, 4999, 4000]].toarray().T
    target = 5 * line + 5 * np.abs(size) + full**2 + rng.standard_normal(1000)
    kept = fit_scaler(as_covariates(x, 1000), standardise(target[None]))[0].kept
    assert len(kept) == MAX_COLUMNS
    assert {4000, 4998, 4999} <= set(kept)
