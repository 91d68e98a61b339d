"""Freshly drawn problems with values only: how often each solver is right, and at what cost."""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

from scipy.optimize import minimize

import yabe_opt

from ..draws import FAMILIES, Draw
from ..harness import report

_PEERS = {"SLSQP, defaults": {}, "SLSQP, ftol=1e-9": {"maxiter": 3000, "ftol": 1e-9}}
_SOLVERS = ("IPTR", "NMSQP", *_PEERS)  # ratios are to the last
_VERDICTS = ("solved", "inexact", "false success", "unclaimed", "failed")
_FIRST_SEED, _COUNT, _SECONDS = 10_000, 100, 10
_COSTLY = 5  # times the baseline's evaluations
_TRAITS = ("near", "jac", "noise")  # that get a row of their own


def _solve(draw: Draw, solver: str) -> dict[str, Any]:
    method = "SLSQP" if solver in _PEERS else getattr(yabe_opt, solver)
    options, arguments = _PEERS.get(solver, {"maxtime": _SECONDS}), draw.arguments()
    start = perf_counter()
    result = minimize(method=method, options=dict(options), **arguments)
    seconds = perf_counter() - start
    return {
        "draw": draw.name,
        "traits": draw.traits,
        "feasible": draw.core.feasible,
        "verdict": draw.verdict(result),
        "Evaluations": int(result.nfev),
        "Time": seconds,
    }


def _summary(own: list[dict[str, Any]], base: list[dict[str, Any]]) -> dict[str, Any]:
    row: dict[str, Any] = {
        verdict.capitalize(): sum(run["verdict"] == verdict for run in own) for verdict in _VERDICTS
    }
    beside = [(a, b) for a, b in zip(own, base, strict=True) if b["verdict"] == "solved"]
    row["Lost"] = sum(a["verdict"] != "solved" for a, _ in beside)
    both = [(a, b) for a, b in beside if a["verdict"] == "solved" and a["feasible"]]
    for key in ("Evaluations", "Time"):
        row[key] = f"{report.geometric_mean([a[key] / b[key] for a, b in both]):.2f}"
    row["Costly"] = sum(a["Evaluations"] > _COSTLY * b["Evaluations"] for a, b in both)
    return row


def beside_slsqp(out: Path, quick: bool) -> str:
    """A hundred draws of each family, from the seed in the variable DRAWS_SEED if that is set."""
    first = int(os.environ.get("DRAWS_SEED", _FIRST_SEED))
    seeds = range(first, first + (1 if quick else _COUNT))
    runs: dict[str, list[dict[str, Any]]] = {solver: [] for solver in _SOLVERS}
    with warnings.catch_warnings(action="ignore"):
        for draw in (Draw(family, seed, opaque=True) for family in FAMILIES for seed in seeds):
            for solver, own in runs.items():
                own.append(_solve(draw, solver))
    (out / "draws.json").write_text(json.dumps(runs))
    base = runs[_SOLVERS[-1]]
    rows = [{"Solver": name} | _summary(own, base) for name, own in runs.items()]
    for trait in () if quick else _TRAITS:  # a quick run has too few draws
        own, peer = (
            [run for run in each if trait in run["traits"]] for each in (runs["IPTR"], base)
        )
        rows.append({"Solver": f"IPTR, the {len(own)} with `{trait}`"} | _summary(own, peer))
    return report.table(rows)
