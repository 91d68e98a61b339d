"""Test what the papers claim, or leave open, on their own algorithms with no safeguard.

These count steps, and time nothing.
"""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import Any

from matplotlib import pyplot

import yabe_opt

from .. import problems
from ..harness import report
from ..harness.runner import solve_and_judge
from ..problems.cutest import UNTRACEABLE
from ..problems.problem import Problem

_FEW = ["HS6", "HS71"]
_R = 1.0  # fixed and positive, so that y^S and y^A differ at every update
_UPDATES = {"BFGS": {"phi": 0}, "DFP": {"phi": 1}, "preconvex, psi = 1.5": {"psi": 1.5}}
_SIZINGS = [("never", "OL"), *product(("first", "selective", "always"), ("OL", "IOL"))]


def _each(loaded: list[Problem], method: Any, derivatives: str, **options: Any) -> dict[str, Any]:
    results = {
        p.name: solve_and_judge(p, method, derivatives, safeguards="none", **options)
        for p in loaded
    }
    return {name: result for name, result in results.items() if result is not None}


def _hock_schittkowski(quick: bool) -> list[Problem]:
    """Without the three that evaluate a thousand times slower than the rest."""
    names = _FEW if quick else problems.names("hs")
    return [problems.load(name) for name in names if name not in UNTRACEABLE]


def _evaluation_ratio(results: dict[str, Any], base: dict[str, Any]) -> float:
    shared = results.keys() & base.keys()
    return report.geometric_mean([results[p].evaluations / base[p].evaluations for p in shared])


def as_published(out: Path, quick: bool) -> str:
    """How many Hock-Schittkowski problems each paper's algorithm solves, and at what cost."""
    loaded, rows = [problems.load(name) for name in (_FEW if quick else problems.names("hs"))], []
    for name in ("IPTR", "NMSQP", "TRSQP", "PFSQP", "SSBSQP"):
        method, row = getattr(yabe_opt, name), {"Method": name}
        for derivatives in ("exact", "first"):
            results = _each(loaded, method, derivatives, maxtime=3)
            guarded = {p.name: solve_and_judge(p, method, derivatives, maxtime=3) for p in loaded}
            ratio = _evaluation_ratio(results, {k: v for k, v in guarded.items() if v is not None})
            row[f"Solved, {derivatives}"] = str(len(results))
            row[f"Evaluations, {derivatives}"] = f"{ratio:.2f}"
        rows.append(row)
    return report.table(rows)


def residuals(out: Path, quick: bool) -> str:
    """IPTR's KKT residual by iteration, as in figure 1 of its paper."""
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    rows = []
    for panel, name in zip(panels, ("hs", "large"), strict=True):
        loaded = [problems.load(p) for p in (_FEW if quick else problems.names(name))]
        results = _each(loaded, yabe_opt.IPTR, "exact", history=True, maxtime=10)
        series = [[max(row.kkt_residual, 1e-16) for row in r.history] for r in results.values()]
        for values in series:
            panel.semilogy(values, linewidth=0.7, alpha=0.7)
        panel.set(xlim=(0, 60), ylim=(1e-16, 1e6), xlabel="iteration", title=name)
        tails = [values[-3:] for values in series if len(values) > 3]
        rows.append({
            "Set": name,
            "Solved in 3 steps or more": len(tails),
            "Last step gains 10 times": sum(c < 0.1 * b for _, b, c in tails),
            "Last step gains 100 times": sum(c < 0.01 * b for _, b, c in tails),
            "Last step gains more than the one before": sum(c * a < b * b for a, b, c in tails),
        })  # fmt: skip
    panels[0].set_ylabel("KKT residual")
    figure.savefig(out / "residuals.png", dpi=110)
    pyplot.close(figure)
    return report.table(rows)


def nonmonotone(out: Path, quick: bool) -> str:
    """NMSQP's variants A and B against the monotone method."""
    loaded, rows = _hock_schittkowski(quick), []
    for derivatives in ("first", "exact"):
        variants = {
            variant: _each(
                loaded, yabe_opt.NMSQP, derivatives, variant=variant, history=True, maxiter=500
            )
            for variant in ("A", "B", "monotone")
        }
        shared = set.intersection(*map(set, variants.values()))
        for variant, results in variants.items():
            steps = [[row.step_length == 1 for row in results[p].history[1:]] for p in shared]
            rows.append({
                "Derivatives": derivatives,
                "Variant": variant,
                "Solved": len(results),
                "Unit steps": f"{sum(map(sum, steps)) / sum(map(len, steps)):.0%}",
                "Last 3 steps unit": f"{sum(all(s[-3:]) for s in steps)} of {len(steps)}",
                "Evaluations": f"{_evaluation_ratio(results, variants['monotone']):.2f}",
            })  # fmt: skip
    return report.table(rows)


def sizing(out: Path, quick: bool) -> str:
    """The sized Broyden family: problems solved, and evaluations relative to unsized BFGS."""
    loaded = _hock_schittkowski(quick)
    fixed = {"maxiter": 200, "augmentation": _R}
    base = _each(loaded, yabe_opt.SSBSQP, "first", **fixed, phi=0, sizing="never", secant="S")

    def cell(**options: Any) -> str:
        results = _each(loaded, yabe_opt.SSBSQP, "first", **(fixed | options))
        return f"{len(results)}, {_evaluation_ratio(results, base):.2f}"

    by_update = [
        {"Update": update, "Sizing": schedule + ("" if schedule == "never" else f", {factor}")}
        | {
            f"{form} form, y^{secant}": cell(
                **member, sizing=schedule, sizing_factor=factor, form=form, secant=secant
            )
            for form, secant in product("BH", "SA")
        }
        for (update, member), (schedule, factor) in product(_UPDATES.items(), _SIZINGS)
    ]
    by_r = [
        {"r": r}
        | {f"y^{secant}": cell(augmentation=r, secant=secant) for secant in ("S", "A", "A-sizing")}
        for r in (0, 0.1, 1, 10)
    ]
    return f"{len(loaded)} problems\n\n{report.table(by_update)}\n\n{report.table(by_r)}"
