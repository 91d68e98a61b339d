"""Freshly drawn problems with values only: how often each solver is right, and at what cost."""

from __future__ import annotations

import json
import os
import warnings
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

from matplotlib import pyplot
from scipy.optimize import minimize

import yabe_opt

from ..draws import FAMILIES, Draw
from ..harness import report

_DEFAULT, _TIGHT = "SLSQP, defaults", "SLSQP, ftol=1e-9"
_PEERS = {_DEFAULT: {}, _TIGHT: {"maxiter": 3000, "ftol": 1e-9}}
_SOLVERS = ("IPTR", "NMSQP", *_PEERS)
_TRACING = "IPTR, free to trace"  # the others get values alone, as from a simulator
# Each verdict's words and colour in the chart.
_VERDICTS = {
    "solved": ("right", "#2a7ab9"),
    "inexact": ("success, to 3 digits only", "#a9cce8"),
    "false success": ("wrong, but says success", "#d1402a"),
    "unclaimed": ("right, but says failure", "#d9d9d9"),
    "failed": ("wrong, and says so", "#8c8c8c"),
}
_COSTS = ("Evaluations", "Time")
_FIRST_SEED, _COUNT, _SECONDS = 160_000, 100, 10
_COSTLY = 5  # times the baseline's evaluations
_TRAITS = ("near", "jac", "noise")  # that get a row of their own
_LABELLED = 0.04  # the share of the draws from which a bar has room for its count

Runs = list[dict[str, Any]]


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


def _counts(own: Runs) -> dict[str, int]:
    return {name.capitalize(): sum(run["verdict"] == name for run in own) for name in _VERDICTS}


def _costs(own: Runs, base: Runs) -> dict[str, Any]:
    """Beside the baseline, on the draws that it solves."""
    beside = [(a, b) for a, b in zip(own, base, strict=True) if b["verdict"] == "solved"]
    both = [(a, b) for a, b in beside if a["verdict"] == "solved" and a["feasible"]]
    return {
        "Lost": sum(a["verdict"] != "solved" for a, _ in beside),
        **{
            key: f"{report.geometric_mean([a[key] / b[key] for a, b in both]):.2f}"
            for key in _COSTS
        },
        "Costly": sum(a["Evaluations"] > _COSTLY * b["Evaluations"] for a, b in both),
    }


def _draw_chart(runs: dict[str, Runs], path: Path) -> None:
    """The verdicts as stacked bars, and beside them the costs."""
    figure, (verdicts, *costs) = pyplot.subplots(
        1, 3, figsize=(9, 2.7), sharey=True, width_ratios=(4, 1, 1), layout="constrained"
    )
    total, ends = len(runs[_DEFAULT]), [0] * len(_SOLVERS)
    for name, (words, colour) in _VERDICTS.items():
        counts = [_counts(runs[solver])[name.capitalize()] for solver in _SOLVERS]
        bars = verdicts.barh(_SOLVERS, counts, left=ends, color=colour, label=words)
        labels = [f"{count:,}" if count > _LABELLED * total else "" for count in counts]
        ink = "black" if name in ("inexact", "unclaimed") else "white"
        verdicts.bar_label(bars, labels, label_type="center", color=ink)
        ends = [end + count for end, count in zip(ends, counts, strict=True)]
    verdicts.set(title=f"Outcome of {total:,} random problems", xlim=(0, total))
    verdicts.invert_yaxis()
    for axes, key in zip(costs, _COSTS, strict=True):
        ratios = [float(_costs(runs[solver], runs[_DEFAULT])[key]) for solver in _SOLVERS]
        axes.bar_label(axes.barh(_SOLVERS, ratios, color="#555555"), fmt="%.1f×", padding=2)
        axes.set_title(key)
        axes.margins(x=0.4)
    for axes in (verdicts, *costs):
        axes.set_xticks([])
        axes.tick_params(left=False)
        axes.spines[:].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(_VERDICTS), frameon=False, fontsize=9)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def _tables(runs: dict[str, Runs], traits: tuple[str, ...]) -> str:
    """Every solver beside SLSQP at its defaults, then ours beside it at our accuracy."""
    first = [
        {"Solver": name} | _counts(own) | _costs(own, runs[_DEFAULT]) for name, own in runs.items()
    ]
    second = [
        {"Solver": name} | _costs(own, runs[_TIGHT])
        for name, own in runs.items()
        if name not in _PEERS
    ]
    for trait in traits:
        own, peer = (
            [run for run in runs[name] if trait in run["traits"]] for name in ("IPTR", _TIGHT)
        )
        second.append({"Solver": f"IPTR, the {len(own)} with `{trait}`"} | _costs(own, peer))
    return f"{report.table(first)}\n\n{report.table(second)}"


def beside_slsqp(out: Path, quick: bool) -> str:
    """A hundred draws of each family, from the seed in the variable DRAWS_SEED if that is set."""
    first = int(os.environ.get("DRAWS_SEED", _FIRST_SEED))
    seeds = range(first, first + (1 if quick else _COUNT))
    runs: dict[str, Runs] = {solver: [] for solver in (*_SOLVERS, _TRACING)}
    with warnings.catch_warnings(action="ignore"):
        for family, seed in product(FAMILIES, seeds):
            draw = Draw(family, seed, opaque=True)
            for solver in _SOLVERS:
                runs[solver].append(_solve(draw, solver))
            runs[_TRACING].append(_solve(Draw(family, seed, opaque=False), "IPTR"))
    (out / "draws.json").write_text(json.dumps(runs))
    _draw_chart(runs, out / "draws.png")
    return _tables(runs, () if quick else _TRAITS)  # a quick run has too few draws for traits
