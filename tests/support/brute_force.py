"""Each statistic as the literal sum that defines it, for small samples."""

from itertools import permutations
from math import perm

import numpy as np


def sample(seed, rows=14, width=3, weighted=False):
    rng = np.random.default_rng(seed)
    z = np.column_stack([np.ones(rows), rng.uniform(-1, 1, (rows, width - 1))])
    u, v = rng.normal(size=(2, rows)) + z[:, -1]
    return u, v, z, rng.uniform(0.5, 2, rows) if weighted else None


def some_gram(width):
    return 0.5 ** np.abs(np.subtract.outer(np.arange(width), np.arange(width)))


def moment(z, weights, without=()):
    """Σ w z z′, leaving some rows out."""
    w = np.ones(len(z)) if weights is None else weights
    return sum(w[i] * np.outer(z[i], z[i]) for i in range(len(z)) if i not in without)


def mean_over(rows, order, kernel):
    return sum(kernel(*at) for at in permutations(range(rows), order)) / perm(rows, order)


def second_order(u, v, z, inverse_for):
    return mean_over(len(u), 2, lambda i, j: u[i] * z[i] @ inverse_for(i, j) @ z[j] * v[j])


def sample_inverses(z, weights):
    """For each estimator, the stand-in for Ω⁻¹ that the pair (i, j) uses."""
    (n, k), inv = z.shape, np.linalg.inv
    whole = moment(z, weights) / n

    def without(*rows):
        return moment(z, weights, rows) / n

    def quasi(i, j):
        return inv(whole) + inv(whole) @ (whole - without(i, j)) @ inv(whole)

    def debiased(i, j):
        return inv(whole) + inv(without(i, j)) @ (whole - without(i, j)) @ inv(whole)

    return {
        "est": lambda i, j: inv(whole),
        "rescaled": lambda i, j: inv(whole) * (n - 1) / (n - k),
        "loo": lambda i, j: inv(without(j) * n / (n - 1)),
        "quasi": quasi,
        "debiased": debiased,
    }


def partial(u, v, z, weights):
    """The mean product, less that of an in-sample and a left-out regression residual."""
    w = np.ones(len(u)) if weights is None else weights
    total = 0.0
    for i in range(len(u)):
        inside = z[i] @ np.linalg.solve(moment(z, w), z.T @ u)
        outside = z[i] @ np.linalg.solve(moment(z, w, [i]), z.T @ v - z[i] * v[i])
        total += u[i] * v[i] / w[i] - w[i] * (u[i] / w[i] - inside) * (v[i] / w[i] - outside)
    return total / len(u)


def variance_parts(kernel):
    """From an (n, n) kernel: the paper's unbiased variance, and its second-order part."""
    n, h = len(kernel), (kernel + kernel.T) / 2
    value = mean_over(n, 2, lambda i, j: h[i, j])
    unbiased = value**2 - mean_over(n, 4, lambda i, j, a, b: h[i, j] * h[a, b])
    return unbiased, 2 * mean_over(n, 2, lambda i, j: h[i, j] ** 2) / perm(n, 2)


def third_order(u, v, z, gram, weights):
    w = np.ones(len(u)) if weights is None else weights
    white = z @ np.linalg.inv(gram)

    def kernel(i, m, j):
        return -u[i] * white[i] @ (w[m] * np.outer(z[m], z[m]) - gram) @ white[j] * v[j]

    return mean_over(len(u), 3, kernel)


def fourth_order(u, v, for_u, for_v):
    a, b = np.outer(u, u) * for_u, np.outer(v, v) * for_v
    return mean_over(len(u), 4, lambda i, j, m, p: a[i, j] * b[m, p])


def kernel_matrix(z, gram):
    return z @ np.linalg.solve(gram, z.T)
