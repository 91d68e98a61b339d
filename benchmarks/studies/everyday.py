"""Models as scipy users write them, with values only, beside SLSQP."""

from __future__ import annotations

import json
import resource
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import minimize

import yabe_opt

from ..harness import report
from ..problems import everyday

_PEERS = {"SLSQP, defaults": {}, "SLSQP, ftol=1e-9": {"maxiter": 3000, "ftol": 1e-9}}
_SOLVERS = ("IPTR", "NMSQP", *_PEERS)  # ratios are to the last, which is as accurate as ours
_BEST = {name: best for group in everyday.SETS.values() for name, best in group.items()}
_FEW = ["entropy:300"]
# Too large for SLSQP. The last two show how the time grows, and have no best known value.
_LARGE = [*everyday.SETS["large"], "entropy:50000", "swing:9000"]
_REPEATS, _REPEAT_SECONDS = 7, 0.5
_SOLVED, _COMPARABLE = 1e-6, 1e-3  # violation, and relative excess over the best known value


def _rows(model: dict[str, Any]) -> list[dict[str, Any]]:
    rows = model.get("constraints", [])
    return [rows] if isinstance(rows, dict) else rows


def _opaque(fun: Callable[..., Any]) -> Callable[..., Any]:
    """Pass x through bytes, as to a simulator, so that only values come back."""
    return lambda x: fun(np.frombuffer(np.asarray(x, dtype=float).tobytes()).copy())


def _error(model: dict[str, Any], x: np.ndarray, best: float) -> float:
    start = model["fun"](np.array(model["x0"], dtype=float))
    errors = [(model["fun"](x) - best) / max(abs(best), 1e-4 * abs(start - best))]
    for row in _rows(model):
        values = np.ravel(row["fun"](x))
        errors.append(np.max(np.abs(values) if row["type"] == "eq" else -values))
    return float(np.max(errors))


def _solve(name: str, solver: str, opaque: bool) -> dict[str, Any]:
    builder, size = name.split(":")
    model = given = getattr(everyday, builder)(int(size))
    if opaque:
        rows = [row | {"fun": _opaque(row["fun"])} for row in _rows(model)]
        given = model | {"fun": _opaque(model["fun"]), "constraints": rows}
    method = "SLSQP" if solver in _PEERS else getattr(yabe_opt, solver)
    options, times = _PEERS.get(solver, {"maxtime": 60}), []
    with warnings.catch_warnings(action="ignore"):
        while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
            start = perf_counter()
            result = minimize(method=method, options=dict(options), **given)
            times.append(perf_counter() - start)
        error = _error(model, result.x, _BEST.get(name, result.fun))
    return {
        "solved": bool(result.success) and error <= _SOLVED,
        "error": error,
        "Time": min(times),
        "Evaluations": int(result.nfev),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def _isolated(name: str, solver: str, opaque: bool) -> dict[str, Any]:
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_solve, name, solver, opaque).result()


def _summary(own: list[dict[str, Any]], base: list[dict[str, Any]]) -> dict[str, str]:
    row = {"Solved": f"{sum(run['solved'] for run in own)} of {len(own)}"}
    pairs = [
        (a, b) for a, b in zip(own, base, strict=True) if max(a["error"], b["error"]) <= _COMPARABLE
    ]
    for key in ("Evaluations", "Time"):
        ratios = [a[key] / b[key] for a, b in pairs]
        row[key] = f"{report.geometric_mean(ratios):.2f} (worst {max(ratios, default=np.nan):.1f})"
    return row


def _large_row(name: str, run: dict[str, Any]) -> dict[str, Any]:
    return {
        "Model": name,
        "Solved": "yes" if run["solved"] else "no",
        "Evaluations": run["Evaluations"],
        "Seconds": f"{run['Time']:.2f}",
        "MB": run["MB"],
    }


def beside_slsqp(out: Path, quick: bool) -> str:
    """Each set. Where the functions are hidden, they cannot be traced."""
    for solver in _SOLVERS:  # so that no import is timed
        _solve("can:2", solver, True)
    table, kept = [], {}
    for group, opaque in (("small", True), ("medium", True), ("medium", False)):
        names = list(everyday.SETS[group])[: 1 if quick else None]
        runs = {solver: [_isolated(name, solver, opaque) for name in names] for solver in _SOLVERS}
        label = f"`{group}`, " + ("hidden" if opaque else "as written")
        table += [
            {"Set": label, "Solver": solver} | _summary(own, runs[_SOLVERS[-1]])
            for solver, own in runs.items()
        ]
        kept[label] = {solver: dict(zip(names, own, strict=True)) for solver, own in runs.items()}
    large = {name: _isolated(name, "IPTR", False) for name in (_FEW if quick else _LARGE)}
    (out / "everyday.json").write_text(json.dumps(kept | {"`large`": large}))
    return report.table(table) + "\n\n" + report.table([_large_row(*run) for run in large.items()])
