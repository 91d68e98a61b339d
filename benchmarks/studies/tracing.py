"""What a traced gradient costs, and what it gains in whole solves."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import minimize

import yabe_opt
from yabe_opt.derivatives.tracing import record

from ..harness import report
from ..problems import everyday
from ..problems.objectives import OBJECTIVES

_REPEATS, _REPEAT_SECONDS = 15, 1.0
_SCALAR_LOOPS = ("steering", "dispatch")  # the objectives that loop over single numbers


def _seconds(action: Callable[[], Any]) -> float:
    """The least of several timings."""
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
        start = perf_counter()
        action()
        times.append(perf_counter() - start)
    return min(times)


def _in_evaluations(name: str) -> tuple[float, float]:
    """A replay with the plain call that guards it; and the first recording."""
    builder, size = name.split(":")
    model = getattr(everyday, builder)(int(size))
    fun, x = model["fun"], np.array(model["x0"], dtype=float)
    recording = record(fun, x.copy())[1]
    x += 1e-3 * np.linspace(0.5, 1, x.size)

    def gradient() -> None:
        x[0] += 1e-9  # or the replay would be skipped
        if recording.error_at(x, float(fun(x))):
            raise SystemExit(f"the tape of {name} does not hold at a second point")
        recording.gradient()

    plain = _seconds(lambda: fun(x))
    first = _seconds(lambda: record(fun, x.copy())[1].gradient())
    return _seconds(gradient) / plain, first / plain


def _gradients(quick: bool) -> list[dict[str, Any]]:
    names = [*everyday.SETS["medium"], *everyday.SETS["large"]]
    loops = [name for name in names if name.startswith(_SCALAR_LOOPS)]
    rows = []
    for label, own in (("`medium` and `large`", names), ("those that loop over scalars", loops)):
        replays, firsts = zip(*map(_in_evaluations, own[: 1 if quick else None]), strict=True)
        mean, first = (report.geometric_mean(list(column)) for column in (replays, firsts))
        rows.append({
            "Objectives": label, "A gradient": f"{mean:.1f} (worst {max(replays):.1f})",
            "The first": f"{first:.0f}",
        })  # fmt: skip
    return rows


def _beside_scipy(builder: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """L-BFGS-B or SLSQP, as scipy chooses, at its defaults but with room to finish."""
    model, results = builder(), {}
    peer = "SLSQP" if "constraints" in model else "L-BFGS-B"
    room = {"maxiter": 3000} | ({} if peer == "SLSQP" else {"maxfun": 10**6})
    ours = _seconds(lambda: results.update(ours=minimize(method=yabe_opt.IPTR, **model)))
    theirs = _seconds(lambda: results.update(peer=minimize(method=peer, options=room, **model)))
    own, other = results["ours"], results["peer"]
    return {
        "Objective": builder.__name__,
        "Variables": own.x.size,
        "Peer": peer,
        "Time": ours / theirs,
        "Evaluations": own.nfev / other.nfev,
        "Excess": f"{(own.fun - other.fun) / abs(other.fun):.0e}",
        "Solved and traced": "yes" if own.success and own.derivatives["fun"] == "traced" else "no",
    }


def costs(out: Path, quick: bool) -> str:
    """A gradient in plain evaluations, and then IPTR's solves as ratios to scipy's."""
    with warnings.catch_warnings(action="ignore"):
        runs = [
            _beside_scipy(builder)
            for builder in OBJECTIVES[2 if quick else 0 : 3 if quick else None]
        ]
    mean = {
        key: report.geometric_mean([run[key] for run in runs]) for key in ("Time", "Evaluations")
    }
    runs.append(dict.fromkeys(runs[0], "") | {"Objective": "geometric mean"} | mean)
    table = [run | {key: f"{run[key]:.3f}" for key in mean} for run in runs]
    return report.table(_gradients(quick)) + "\n\n" + report.table(table)
