"""Drop one safeguard at a time, to see what each one earns."""

from __future__ import annotations

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from time import perf_counter

from scipy.optimize import minimize

import yabe_opt

from .. import problems
from ..draws import FAMILIES, Draw
from ..harness import report
from ..harness.runner import solve_and_judge
from ..problems.cutest import UNTRACEABLE

_DERIVATIVES = {
    "IPTR": ("exact", "first", "none"),
    "NMSQP": ("exact", "first"),
    "TRSQP": ("exact", "first"),
    "PFSQP": ("exact", "first"),
    "SSBSQP": ("first",),
}
_LIMITS = {"maxiter": 300, "maxtime": 1}
_SLOW = 0.1  # seconds with every safeguard; such a run is left out, lest the clock decide its count
_SEEDS = range(3000, 3012)
_ALL = "(none dropped)"

# For each method, derivatives and dropped safeguard: evaluations and iterations, or None.
Costs = dict[str, tuple[int, int] | None]


def _costs(name: str) -> Costs:
    problem, costs = problems.load(name), {}
    for label in _DERIVATIVES:
        method = getattr(yabe_opt, label)
        for derivatives in _DERIVATIVES[label]:
            for dropped in (_ALL, *method.safeguards):
                kept = set(method.safeguards) - {dropped}
                started = perf_counter()
                result = solve_and_judge(problem, method, derivatives, safeguards=kept, **_LIMITS)
                if dropped == _ALL and perf_counter() - started > _SLOW:
                    break
                costs[f"{label} {derivatives} {dropped}"] = result and (
                    result.evaluations,
                    result.nit + 1,
                )
    return costs


def _costs_of_a_draw(which: tuple[int, int]) -> Costs:
    """From values alone, with every trait that the draw has."""
    draw, costs = Draw(FAMILIES[which[0]], which[1], opaque=True), {}
    for label in _DERIVATIVES:
        method = getattr(yabe_opt, label)
        for dropped in (_ALL, *method.safeguards):
            options = {"safeguards": set(method.safeguards) - {dropped}, **_LIMITS}
            started = perf_counter()
            with warnings.catch_warnings(action="ignore"):
                result = minimize(method=method, options=options, **draw.arguments())
                solved = draw.verdict(result) == "solved"
            if dropped == _ALL and perf_counter() - started > _SLOW:
                break
            costs[f"{label} draws {dropped}"] = (result.nfev, result.nit + 1) if solved else None
    return costs


def _cell(runs: list[Costs], key: str, base: str) -> str:
    runs = [run for run in runs if base in run]
    solved, before = (sum(run[k] is not None for run in runs) for k in (key, base))
    if key == base:
        return f"{solved} of {len(runs)}"
    pairs = [(own, full) for run in runs if (own := run[key]) and (full := run[base])]
    ratios = [report.geometric_mean([own[k] / full[k] for own, full in pairs]) for k in (0, 1)]
    return f"{solved - before:+d}, {ratios[0]:.2f}, {ratios[1]:.2f}"


def drop_each(out: Path, quick: bool) -> str:
    """The change in problems solved, evaluations and iterations."""
    hs = [name for name in problems.names("hs") if name not in UNTRACEABLE]
    names = ["HS71@1"] if quick else [*hs, *problems.names("small"), *(f"{p}@1" for p in hs)]
    draws = [(0, 0)] if quick else list(product(range(len(FAMILIES)), _SEEDS))
    with ProcessPoolExecutor() as pool:
        runs = [*pool.map(_costs, names), *pool.map(_costs_of_a_draw, draws)]
    names += [f"{FAMILIES[family].__name__}:{seed}" for family, seed in draws]
    (out / "safeguards.json").write_text(json.dumps(dict(zip(names, runs, strict=True))))
    tables = [f"{len(names)} problems"]
    for label, given in _DERIVATIVES.items():
        levels = (*given, "draws")
        rows = [
            {label: dropped}
            | {d: _cell(runs, f"{label} {d} {dropped}", f"{label} {d} {_ALL}") for d in levels}
            for dropped in (_ALL, *getattr(yabe_opt, label).safeguards)
        ]
        tables.append(report.table(rows))
    return "\n\n".join(tables)
