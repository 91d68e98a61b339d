"""The length of the path: how many calls the package makes for each iteration of a small solve."""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from pathlib import Path
from types import FrameType
from typing import Any

from scipy.optimize import minimize

import yabe_opt

from ..draws import FAMILIES, Draw
from ..harness import report

_PACKAGE = str(Path(yabe_opt.__file__).parent)
_SEEDS = 5
_CEILING = 450  # Python calls for each iteration; counts repeat, so CI can hold them


def _calls_per_iteration(draw: Draw, method: Any) -> tuple[float, float]:
    """Of the package's own functions, and of those together with the built-in ones they call."""
    counts: Counter[str] = Counter()

    def count(frame: FrameType, event: str, _: Any) -> None:
        counts[event] += frame.f_code.co_filename.startswith(_PACKAGE)

    arguments = draw.arguments()
    sys.setprofile(count)
    try:
        iterations = max(minimize(method=method, **arguments).nit, 1)
    finally:
        sys.setprofile(None)
    return counts["call"] / iterations, (counts["call"] + counts["c_call"]) / iterations


def per_iteration(out: Path, quick: bool) -> str:
    """On smooth draws with no trait and values only. The start and the end are included."""
    every = (Draw(family, seed, [], opaque=True) for family in FAMILIES for seed in range(_SEEDS))
    draws, rows = [draw for draw in every if draw.core.smooth and draw.core.feasible], []
    for name in ("IPTR", "NMSQP"):
        with warnings.catch_warnings(action="ignore"):
            pairs = [_calls_per_iteration(draw, getattr(yabe_opt, name)) for draw in draws]
        own, total = (report.geometric_mean(list(column)) for column in zip(*pairs, strict=True))
        if own > _CEILING:
            raise SystemExit(f"{name} makes {own:.0f} calls for each iteration, over {_CEILING}")
        rows.append({"Method": name, "Python calls": round(own), "With built-ins": round(total)})
    return report.table(rows)
