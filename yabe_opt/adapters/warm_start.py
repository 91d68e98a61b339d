"""Check that an earlier result fits the problem, and read what it holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..linalg.vectors import Array
from ..problem.memory import Memory
from ..problem.model import Problem


def earlier_point(result: Any, n: int, name: str) -> Array:
    """The result's x."""
    x = np.array(result["x"], dtype=float, ndmin=1)
    if x.shape != (n,):
        raise ValueError(f"{name} must be a result with {n} variables, like x0; got {x.size}")
    if not np.isfinite(x).all():
        raise ValueError(f"{name} must be a result with a finite x, got {x!r:.80}")
    return x


def require_fit(memory: Memory | None, problem: Problem, name: str) -> None:
    """Another solver's result has no memory, and gives only its point."""
    sizes = [span.stop - span.start for span, _ in problem.listed()]
    if memory is not None and memory.sizes != sizes:
        raise ValueError(
            f"{name} must be a result for constraints with {sizes} rows, like these; "
            f"got one for {memory.sizes}"
        )
