"""Our `least_squares` beside scipy's: on NIST's reference fits, and on large ones."""

from __future__ import annotations

import tracemalloc
import warnings
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
import scipy.optimize

import yabe_opt

from ..fits import nist
from ..fits.large_fits import LARGE_FITS
from ..harness import report

_FITTERS: dict[str, Any] = {
    "our `least_squares`": yabe_opt.least_squares,
    "scipy's": scipy.optimize.least_squares,
}
_ON_THE_SUM = "IPTR through `minimize`"
_MOVED_SEEDS = range(100, 105)
_SIZE, _QUICK_SIZE, _REPEATS = 20_000, 600, 3


def _solve(fit: nist.Fit, solver: str) -> tuple[bool, bool, int]:
    """Whether it reaches the answer, whether it succeeds falsely, and all its evaluations."""
    calls = 0

    def residuals(b: nist.Array) -> nist.Array:
        nonlocal calls
        calls += 1
        return fit.factor**0.5 * fit.residuals(np.frombuffer(b.tobytes()))  # as if compiled

    if solver == _ON_THE_SUM:
        result = scipy.optimize.minimize(
            lambda b: np.sum(residuals(b) ** 2), fit.start, method=yabe_opt.IPTR
        )
    else:
        try:
            result = _FITTERS[solver](residuals, fit.start)
        except ValueError:  # scipy's, once a Jacobian overflows
            return False, False, calls
    reached = fit.reached(result.x)
    return reached, bool(result.success and not reached and fit.falls_nearby(result.x)), calls


def reference_fits(out: Path, quick: bool) -> str:
    """From NIST's two starts, and from others around them."""
    given = [fit for name in (["Misra1a"] if quick else nist.MODELS) for fit in nist.read(name)]
    randoms = map(np.random.default_rng, _MOVED_SEEDS)
    starts = {"NIST's": given, "moved": [nist.move(fit, own) for own in randoms for fit in given]}
    rows = []
    for name, fits in starts.items():
        for solver in (*_FITTERS, _ON_THE_SUM):
            with warnings.catch_warnings(action="ignore"):
                reached, false, calls = zip(*(_solve(fit, solver) for fit in fits), strict=True)
            rows.append({
                "Starts": f"{len(fits)}, {name}", "Solver": solver, "Reached": sum(reached),
                "False success": sum(false), "Evaluations": f"{sum(calls):,}",
                "Median": round(median(calls)),
            })  # fmt: skip
    return report.table(rows)


def _costs(fitter: Any, arguments: dict[str, Any]) -> tuple[float, int, float]:
    """The least seconds, the peak of the bytes that Python allocates, and the cost reached."""
    seconds = []
    for _ in range(_REPEATS):
        start = perf_counter()
        result = fitter(**arguments)
        seconds.append(perf_counter() - start)
    if not result.success:
        raise SystemExit(f"{fitter.__module__} failed: {result.message}")
    tracemalloc.start()
    fitter(**arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak, result.cost


def large_fits(out: Path, quick: bool) -> str:
    """Ratios to scipy's, with no `jac`."""
    rows = []
    for make in LARGE_FITS:
        arguments = make(_QUICK_SIZE if quick else _SIZE)
        ours, theirs = (np.array(_costs(fitter, arguments)) for fitter in _FITTERS.values())
        time, memory, cost = ours / theirs
        rows.append({
            "Fit": f"`{make.__name__}`", "Residuals": f"{arguments['fun'](arguments['x0']).size:,}",
            "Parameters": f"{arguments['x0'].size:,}", "Time": f"{time:.2f}",
            "Memory": f"{memory:.2f}", "Cost": f"{cost:.6f}",
        })  # fmt: skip
    return report.table(rows)
