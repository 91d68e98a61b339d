"""Drop one recovery at a time, to see what each one earns."""

from __future__ import annotations

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

from scipy.optimize import minimize

import yabe_opt
from yabe_opt.driver import recovery, solve

from ..draws import FAMILIES, Draw
from ..harness import report

_SEEDS = range(4000, 4050)
_LISTS = ("WHILE_PROGRESSING", "AFTER_A_STALL")
_NAMES = [function.__name__ for function in recovery.AFTER_A_STALL]


def _is_solved(draw: Draw, dropped: str, acted: set[str]) -> bool:
    """Without the dropped recovery. The names of those that act are added to the set."""

    def watched(function: recovery.Recovery) -> recovery.Recovery:
        def wrapper(*arguments: Any) -> Any:
            result = function.__name__ != dropped and function(*arguments)
            if result:
                acted.add(function.__name__)
            return result

        return wrapper

    wrappers = {function: watched(function) for function in recovery.AFTER_A_STALL}
    lists: dict[str, Any] = {
        name: tuple(map(wrappers.get, getattr(recovery, name))) for name in _LISTS
    }
    with (
        mock.patch.multiple(recovery, **lists),
        mock.patch.object(solve, "rescale", wrappers[recovery.rescale]),
        warnings.catch_warnings(action="ignore"),
    ):
        result = minimize(method=yabe_opt.IPTR, options={"maxtime": 3}, **draw.arguments())
        return draw.verdict(result) == "solved"


def _losses(which: tuple[int, int]) -> dict[str, int]:
    """For each recovery that acts in this draw: 1 if it is lost without it, and -1 if won."""
    draw, acted = Draw(FAMILIES[which[0]], which[1], opaque=True), set[str]()
    is_solved = _is_solved(draw, "", acted)
    return {name: is_solved - _is_solved(draw, name, set()) for name in acted}


def drop_each(out: Path, quick: bool) -> str:
    """With IPTR, on draws."""
    draws = [(0, 0), (11, 0)] if quick else list(product(range(len(FAMILIES)), _SEEDS))
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(_losses, draws, chunksize=10))
    rows = [
        {
            "Recovery": f"`{name}`",
            "Acts in": sum(name in run for run in runs),
            "Lost without it": sum(run.get(name, 0) for run in runs),
        }
        for name in _NAMES
    ]
    return f"{len(draws)} draws\n\n{report.table(rows)}"
