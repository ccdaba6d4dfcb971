"""A panel's basis, less its unit means."""

import numpy as np
import pandas as pd
from scipy import sparse

from afect_doubleml.scores import within_basis


def test_a_sparse_basis_keeps_the_zeros_of_the_units_that_never_use_a_column():
    units, levels = np.arange(300) // 3, np.random.default_rng(0).integers(50, size=300)
    columns = np.column_stack([np.eye(50)[levels], 0.1 * units])
    found = within_basis(sparse.csr_matrix(columns), units)
    means = pd.DataFrame(columns).groupby(units).transform("mean").to_numpy()
    np.testing.assert_allclose(found[:, 1:].toarray(), columns - means, atol=1e-12)
    assert found.getnnz(axis=1).max() == 1 + 3
    assert found[:, -1].nnz == 0
