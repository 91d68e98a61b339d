"""Model-predictive control: many small solves, each from the last plan shifted by one step."""

from __future__ import annotations

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import minimize

import yabe_opt

from ..harness import report

_A, _B = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])
_STEPS, _REPEATS, _EFFORT = 80, 3, 0.01


def _loop(horizon: int, has_gradient: bool, solver: str, steps: int) -> tuple[float, int]:
    """The seconds and the evaluations. The model is linear, and its cost quadratic."""
    powers = [np.linalg.matrix_power(_A, k) for k in range(horizon + 1)]
    free = np.vstack(powers[1:])
    forced = np.block([
        [(powers[i - j] @ _B * (j <= i))[:, None] for j in range(horizon)] for i in range(horizon)
    ])  # fmt: skip

    def cost(forces: Any, state: Any) -> float:
        path = free @ state + forced @ forces
        return path @ path + _EFFORT * forces @ forces

    def gradient(forces: Any, state: Any) -> Any:
        return 2 * (free @ state + forced @ forces) @ forced + 2 * _EFFORT * forces

    state, plan, result, evaluations = np.array([2.0, 0.0]), np.zeros(horizon), None, 0
    start = perf_counter()
    for _ in range(steps):
        options = {"warm_start": result, "keep_x0": True} if solver == "warm" else {}
        result = minimize(
            cost, plan, (state,), "SLSQP" if solver == "SLSQP" else yabe_opt.IPTR,
            gradient if has_gradient else None, bounds=[(-1, 1)] * horizon,
            options={"ftol": 1e-9} if solver == "SLSQP" else options,
        )  # fmt: skip
        state, plan = _A @ state + _B * result.x[0], np.append(result.x[1:], result.x[-1])
        evaluations += result.nfev
    return perf_counter() - start, evaluations


def beside_slsqp(out: Path, quick: bool) -> str:
    """Ratios to SLSQP at ftol=1e-9, from the same shifted plans."""
    rows = []
    for horizon, has_gradient in ((10, True), (10, False), (40, True), (40, False)):
        row: dict[str, Any] = {"Variables": horizon, "`jac`": "yes" if has_gradient else "no"}
        costs = {
            solver: min(
                _loop(horizon, has_gradient, solver, 2 if quick else _STEPS)
                for _ in range(_REPEATS)
            )
            for solver in ("SLSQP", "warm", "cold")
        }
        for solver in ("warm", "cold"):
            time, evaluations = np.divide(costs[solver], costs["SLSQP"])
            row |= {
                f"Time, {solver}": f"{time:.1f}",
                f"Evaluations, {solver}": f"{evaluations:.2f}",
            }
        rows.append(row)
    return report.table(rows)
