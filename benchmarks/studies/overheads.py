"""Where IPTR's time goes, and what importing the package costs."""

from __future__ import annotations

import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import numpy as np

from yabe_opt.linalg.factorisations import Feral, Lapack, Qdldl

from .. import problems
from ..harness import report, solvers
from ..problems.problem import OutOfTime

_TIMED = {
    "Factorisation": [
        (Lapack, "factor_array"), (Qdldl, "factor"), (Qdldl, "factor_quasidefinite"),
        (Feral, "factor"),
    ],
    "Solves": [(Lapack, "solve"), (Qdldl, "solve"), (Feral, "solve")],
}  # fmt: skip
_IMPORT = (
    "import scipy.optimize, time; start = time.perf_counter(); "
    "import yabe_opt; print(time.perf_counter() - start); "
    "yabe_opt.IPTR; print(time.perf_counter() - start)"
)


def shares(out: Path, quick: bool) -> str:
    """The mean over the solved problems of each part's share of the time."""
    spent: Counter[str] = Counter()

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start = perf_counter()
            result = function(*arguments)
            spent[part] += perf_counter() - start
            return result

        return wrapper

    solve, rows = solvers.find("IPTR"), []
    with ExitStack() as patches:
        for part, methods in _TIMED.items():
            for owner, name in methods:
                patches.enter_context(
                    mock.patch.object(owner, name, timed(part, getattr(owner, name)))
                )
        for problem_set in ("hs", "large"):
            fractions = []
            for p in map(problems.load, ["HS71"] if quick else problems.names(problem_set)):
                spent.clear()
                p.start_meter(3)
                start = perf_counter()
                try:
                    success = solve(p, "exact")[1]
                except OutOfTime:
                    continue
                parts = [*(spent[part] for part in _TIMED), p.seconds_inside]
                if success:
                    fractions.append(np.array(parts) / (perf_counter() - start))
            mean = np.mean(fractions, axis=0)
            labels = [*_TIMED, "The problem's functions", "Python and numpy"]
            cells = [f"{share:.0%}" for share in (*mean, 1 - mean.sum())]
            rows.append({"Set": problem_set} | dict(zip(labels, cells, strict=True)))
    runs = [subprocess.check_output([sys.executable, "-c", _IMPORT]).split() for _ in range(5)]
    bare, loaded = 1e3 * np.median(np.array(runs, dtype=float), axis=0)
    imports = f"`import yabe_opt` adds {bare:.0f} ms, and {loaded:.0f} ms with IPTR loaded."
    return f"{report.table(rows)}\n\n{imports}"
