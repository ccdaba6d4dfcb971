"""Every estimator of the projected bias on one sample of the paper's study.

This uses the kernels behind ``ustats.if22`` so that estimators and estimands share their
factorisations. A test checks that the public functions give the same numbers.
"""

from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from afect_doubleml import AfectError
from afect_doubleml.kernels._gram import check_stable, factor, factor_known, sample_projection
from afect_doubleml.kernels._projection import weighted_gram
from afect_doubleml.paper._adaptive import choose, last_quasi
from afect_doubleml.paper._choice import fixed_kernel, sample_kernel
from afect_doubleml.paper._shrinkage import shrunk_factor

from .design import TRUTH, Design, KernelRegression

COLUMNS = ["estimand", "k", "gram", "value", "se", "corrected_se"]


class Study:
    """One training sample, and the learners and matrices that all estimation samples share."""

    def __init__(self, setup, rows):
        self.design, self.rows = Design(setup), rows
        self.x_train, d, y = self._draw(0)
        self.learners = KernelRegression(self.x_train, d), KernelRegression(self.x_train, y)
        self._factors = cache(self._factor)

    def residuals(self, sample):
        x, *targets = self._draw(sample + 1)
        return x, *(
            t - learner.predict(x) for t, learner in zip(targets, self.learners, strict=True)
        )

    def estimates(self, sample, ks, debiased):
        """A row per estimand, k and estimator. Those that the package refuses have no row."""
        x, d, y = self.residuals(sample)
        d, y = d[:, None], y[:, None]
        sides = {"variance": d, "covariance": y}
        rows = [
            (name, 0, "none", np.mean(u * d) - TRUTH[name], np.std(u * d) / np.sqrt(len(d)), np.nan)
            for name, u in sides.items()
        ]
        path = [self._kernels(x, k, debiased) for k in ks]
        for k, kernels in zip(ks, path, strict=True):
            for gram, kernel in kernels.items():
                applied = kernel.apply_to_v(d)
                for name, u in sides.items():
                    errors = _errors(kernel, u, d) if gram == "known" else (np.nan, np.nan)
                    rows.append((name, k, gram, np.mean(u * applied), *errors))
        own = {n: [size["quasi"].statistic(u, u) for size in path] for n, u in sides.items()}
        for name, u in sides.items():
            last = last_quasi([own["variance"], own[name]])
            rows += [(name, *row) for row in _adaptive(ks, path, last, u, d)]
        return pd.DataFrame(rows, columns=COLUMNS).assign(sample=sample)

    def _draw(self, index):
        return self.design.draw(self.rows, np.random.default_rng([len(self.design.setup), index]))

    def _factor(self, k):
        moment = weighted_gram(self.design.basis.transform(self.x_train, k // 2)) / self.rows
        known = factor_known(self.design.gram(k // 2), moment.shape[0])
        return known, factor(moment), shrunk_factor(moment, self.rows)

    def _kernels(self, x, k, debiased):
        z = self.design.basis.transform(x, k // 2)
        known, train, shrink = (factored.project(z) for factored in self._factors(k))
        own = sample_projection(z, None)
        kernels = {"known": fixed_kernel(known, None, None)}
        for gram in ["est", "quasi", "rescaled", "loo", "partial"] + debiased * ["debiased"]:
            with suppress(AfectError):
                kernels[gram] = sample_kernel(gram, own, None, None)
        with suppress(AfectError):
            kernels["train"] = fixed_kernel(check_stable(train, None), None, None)
            kernels["train+if33"] = fixed_kernel(train, None, None, order=3)
        with suppress(AfectError):
            kernels["shrink"] = fixed_kernel(check_stable(shrink, None), None, None)
        return kernels


def _adaptive(ks, path, last, u, v):
    @cache
    def errors(size, gram):
        return _errors(path[size][gram], u, v) if gram in path[size] else (None, None)

    choices = choose(ks, last, errors(last, "quasi")[0], lambda size: errors(size, "shrink")[0])
    for size, gram in enumerate(choices):
        if gram is not None:
            yield ks[size], "adaptive", path[size][gram].value(u, v), *errors(size, gram)


def _errors(kernel, u, v):
    """The standard errors of IF22 and of the corrected estimate, mean(u v) − IF22."""
    parts = kernel.variance_parts(u, v)
    own, corrected = (
        np.sqrt(max(np.var(influence, ddof=1) / len(u) - parts.excess, parts.pairs))
        for influence in (parts.influence, (u * v)[:, 0] - parts.influence)
    )
    return own, corrected
