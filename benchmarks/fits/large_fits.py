"""Fits with many residuals or many parameters. Each gives the arguments of `least_squares`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .nist import Array


def six_peaks(size: int) -> dict[str, Any]:
    """20 parameters, and 5 residuals for each unit of size."""
    random, t = np.random.default_rng(0), np.linspace(0, 10, 5 * size)

    def spectrum(p: Array) -> Array:
        peaks = (a * np.exp(-(((t - c) / w) ** 2)) for a, c, w in p[2:].reshape(-1, 3))
        return p[0] + p[1] * t + sum(peaks)

    peaks = np.c_[random.uniform(1, 3, 6), np.linspace(1, 9, 6), random.uniform(0.3, 0.6, 6)]
    truth = np.r_[1, 0.1, peaks.ravel()]
    seen = spectrum(truth) + random.normal(0, 0.05, t.size)
    return {"fun": lambda p: spectrum(p) - seen, "x0": truth + random.normal(0, 0.1, 20)}


def smoothing(size: int) -> dict[str, Any]:
    """The logarithm of a signal, with a penalty on its second differences. J is banded."""
    seen = np.exp(np.sin(np.linspace(0, 20, size))) + np.random.default_rng(0).normal(0, 0.1, size)
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    return {
        "fun": lambda x: np.concatenate([np.exp(x) - seen, 10 * np.diff(x, 2)]),
        "x0": np.zeros(size),
        "jac_sparsity": sparse.vstack([sparse.eye_array(size), bends]),
    }


def shared_baseline(size: int) -> dict[str, Any]:
    """Many decays of six points each, on one sloping baseline. J has two full columns."""
    random, t, count = np.random.default_rng(0), np.linspace(0, 4, 6), size // 2 - 1

    def decays(p: Array) -> Array:
        heights, rates = p[:-2].reshape(2, count, 1)
        return (heights * np.exp(-rates * t) + p[-2] + p[-1] * t).ravel()

    truth = np.r_[random.uniform(1, 3, count), random.uniform(0.5, 1.5, count), 0.5, 0.1]
    seen = decays(truth) + random.normal(0, 0.01, 6 * count)
    own = sparse.kron(sparse.eye_array(count), np.ones((6, 1)))
    return {
        "fun": lambda p: decays(p) - seen,
        "x0": np.r_[np.ones(2 * count), 0, 0],
        "jac_sparsity": sparse.hstack([own, own, np.ones((6 * count, 2))]),
    }


def random_products(size: int) -> dict[str, Any]:
    """Products of random pairs of parameters. A factor of J^T J would be nearly dense."""
    random, count = np.random.default_rng(0), 3 * size
    first = random.integers(size, size=count)
    second = (first + random.integers(1, size, count)) % size
    truth = random.uniform(1, 2, size)
    seen = truth[first] * truth[second] + random.normal(0, 0.01, count)
    places = np.tile(np.arange(count), 2), np.r_[first, second]
    pairs = sparse.csr_array((np.ones(2 * count), places), shape=(count, size))
    return {
        "fun": lambda p: np.concatenate([p[first] * p[second] - seen, 0.01 * (p - 1.5)]),
        "x0": np.full(size, 1.5),
        "jac_sparsity": sparse.vstack([pairs, sparse.eye_array(size)]),
    }


LARGE_FITS = six_peaks, smoothing, shared_baseline, random_products
