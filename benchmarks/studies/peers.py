"""yabe_opt beside its peers, with performance profiles and a scaling plot."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from .. import problems
from ..harness import report, runner


@dataclass(frozen=True)
class Suite:
    """Ratios are to the last solver. Quick mode runs only the `few` problems."""

    problem_set: str
    derivatives: str
    seconds: float
    solvers: str
    few: str


_FIRST_ORDER = "IPTR NMSQP NMSQP:variant=B SSBSQP"
_INTERIOR = "uno-ipopt pounce ipopt"
SUITES = {
    "hs": Suite("hs", "exact", 3, f"IPTR TRSQP PFSQP trust-constr uno {_INTERIOR}", "HS6 HS71"),
    "small": Suite("small", "exact", 3, f"IPTR TRSQP PFSQP uno {_INTERIOR}", "BT11"),
    "large": Suite("large", "exact", 10, f"IPTR TRSQP {_INTERIOR}", "DTOC3:200"),
    "scale": Suite("scale", "exact", 60, f"IPTR {_INTERIOR}", "pendulum:100 mixing:50"),
    "plain": Suite("plain", "exact", 2, "IPTR ipopt", "BRANIN"),
    "unseen": Suite("unseen", "exact", 3, "IPTR ipopt", "MARATOS"),
    "hs-first": Suite("hs", "first", 2, f"{_FIRST_ORDER} uno ipopt slsqp", "HS71"),
    "small-first": Suite("small", "first", 3, "IPTR NMSQP SSBSQP slsqp", "BT11"),
    "large-first": Suite("large", "first", 10, "IPTR ipopt", "DTOC3:200"),
    "hs-none": Suite("hs", "none", 2, "IPTR NMSQP slsqp", "HS71"),
    "small-none": Suite("small", "none", 3, "IPTR slsqp", "BT11"),
    "plain-none": Suite("plain", "none", 2, "IPTR slsqp", "BRANIN"),
    "unseen-none": Suite("unseen", "none", 3, "IPTR NMSQP slsqp", "MARATOS"),
    "legacy": Suite("legacy", "none", 60, "IPTR slsqp", "pendulum:20"),
}


def compare(name: str, out: Path, quick: bool) -> str:
    suite, runs = SUITES[name], []
    names = suite.few.split() if quick else problems.names(suite.problem_set)
    for problem_name in names:
        problem = problems.load(problem_name)
        runner.release_free_memory()
        for solver in suite.solvers.split():
            run = runner.isolated(solver, problem, suite.derivatives, suite.seconds)
            runs.append({"problem": problem_name, "solver": solver, "n": problem.n, **run})
            if quick and solver == "IPTR" and report.verdict(runs[-1]) != "solved":
                raise SystemExit(f"the benchmark is broken: {runs[-1]}")
    (out / f"{name}.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
    title = f"{suite.problem_set} ({len(names)} problems), derivatives: {suite.derivatives}"
    _draw_profile(runs, title, out / f"profile-{name}.png")
    text = f"{title}, {suite.seconds:g} s each\n\n{report.table(report.summarise(runs))}"
    return text + "\n\n" + _scaling(runs, out / "scaling.png") if name == "scale" else text


def _draw_profile(runs: list[dict], title: str, path: Path) -> None:
    """Dolan and Moré's profile: the share solved within a factor of the fastest solver's time."""
    solved, total = report.solved_runs(runs), len({run["problem"] for run in runs})
    figure, axes = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    for solver, own in solved.items():
        factors = sorted(
            run["seconds"]
            / min(other[name]["seconds"] for other in solved.values() if name in other)
            for name, run in own.items()
        )
        shares = np.arange(len(factors) + 1) / total
        axes.step([1, *factors, 1e9], [*shares, shares[-1]], where="post", label=solver)
    axes.set(xscale="log", xlim=(1, 100), ylim=(0, 1.02), title=title)
    axes.set(xlabel="time as a multiple of the fastest solver's", ylabel="share solved")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def _scaling(runs: list[dict], path: Path) -> str:
    solved = report.solved_runs(runs)
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for panel, key in zip(panels, ("seconds", "megabytes"), strict=True):
        for colour, (solver, own) in enumerate(solved.items()):
            for model, style in (("pendulum", "o-"), ("route", "s--")):
                series = [run for name, run in own.items() if name.startswith(model)]
                sizes, costs = [run["n"] for run in series], [run[key] for run in series]
                panel.plot(sizes, costs, style, color=f"C{colour}", label=f"{solver}, {model}")
        panel.set(xscale="log", yscale="log", xlabel="variables", ylabel=key)
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)

    def cell(run: dict | None) -> str:
        return "not solved" if run is None else f"{run['seconds']:.3g} s, {run['megabytes']} MB"

    sizes_by_name = {run["problem"]: run["n"] for run in runs}
    return report.table([
        {"Problem": name, "Variables": f"{n:,}"}
        | {s: cell(own.get(name)) for s, own in solved.items()}
        for name, n in sizes_by_name.items()
    ])  # fmt: skip
