"""Is a checkpoint this problem's? Its first line says how that was stated, and one of its
evaluations is made again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ...linalg.vectors import Array, norm_inf
from ...problem.calls import Meter
from ...problem.model import Problem
from ...problem.significance import DISTANT_PROBE
from ..bounds import read_bounds
from ..constraints import listed
from ..problem import Arguments, Statement
from .records import FORMAT, VERSION, Record, decoded, encoded, output_of
from .replay import Replay

_SAME = 1e-5  # relatively: two values of one function, and two statements of one number
_NOISE = 1e3  # times the change between two new values, by which a recorded one may differ
_FEASIBLE = 1e-6

Point = dict[str, Record]  # the record of each function at one x


def header_of(given: Arguments, x0: Array) -> Record:
    """All that can be told of the problem without calling it."""
    Statement(given, x0.size, Meter())  # which checks the arguments
    lower, upper = read_bounds(given.bounds, x0.size)
    return {
        "format": FORMAT, "version": VERSION, "x0": encoded(x0),
        "bounds": [encoded(lower), encoded(upper)],
        "constraints": [_described(constraint) for constraint in listed(given.constraints)],
    }  # fmt: skip


def _described(constraint: Any) -> Record:
    if not isinstance(constraint, LinearConstraint | NonlinearConstraint):
        return {"type": constraint["type"].lower()}
    sides = {side: encoded(np.ravel(getattr(constraint, side)) + 0.0) for side in ("lb", "ub")}
    if isinstance(constraint, NonlinearConstraint):
        return {"type": "nonlinear"} | sides
    product = _fingerprint(sparse.csr_array(constraint.A, dtype=float).tocoo())
    return {"type": "linear", "product": encoded(product)} | sides


def _fingerprint(matrix: Any) -> Array:
    """A product that stands for the matrix. Its weights are part of the stored format."""
    return matrix @ np.sin(np.arange(1.0, matrix.shape[1] + 1))


def stated_difference(old: Record, new: Record) -> str:
    """Between two first lines. It is empty if there is none."""
    if (count := len(old["x0"])) != len(new["x0"]):
        return f"it has {count} variables, and x0 has {len(new['x0'])}"
    if (count := len(old["constraints"])) != len(new["constraints"]):
        return f"it has {count} constraints, and this problem has {len(new['constraints'])}"
    for name in ("x0", "bounds"):
        if not _agree(old[name], new[name]):
            return f"it has another value of {name}"
    for index, (a, b) in enumerate(zip(old["constraints"], new["constraints"], strict=True)):
        if a["type"] != b["type"] or not all(_agree(a[k], b[k]) for k in a if k != "type"):
            return f"its constraints[{index}] has another type, other bounds or another matrix"
    return ""


def _agree(old: Any, new: Any) -> bool:
    """Another processor may round the user's own arithmetic differently."""
    return np.shape(old) == np.shape(new) and np.allclose(old, new, _SAME**2, 0.0)


def points_in(records: list[Record]) -> list[Point]:
    """Those at which the objective has a finite value."""
    points: dict[bytes, Point] = {}
    for record in records:
        if "value" in record and "argument" not in record and isinstance(record["x"], list):
            points.setdefault(decoded(record["x"]).tobytes(), {})[record["function"]] = record
    return [own for own in points.values() if "fun" in own and np.isfinite(_flat(own["fun"])).all()]


def _flat(record: Record) -> Array:
    output = output_of(record)
    return _fingerprint(output) if sparse.issparse(output) else np.ravel(output).astype(float)


def evaluated_difference(given: Arguments, points: list[Point]) -> tuple[str, Problem]:
    """Call each function again at one recorded point; and once more if that leaves a doubt.

    The point is unlike the first, where zeros may hide a change; and early, since near a solution
    they may too.
    """
    first = decoded(points[0]["fun"]["x"])

    def worth(point: Point) -> tuple[int, int]:
        is_moved = np.abs(decoded(point["fun"]["x"]) - first) > DISTANT_PROBE * np.abs(first)
        return len(point), int(np.sum(is_moved & (np.abs(point["fun"]["x"]) > _SAME**0.5)))

    old = max(points, key=worth)
    new, problem = _evaluated(given, old)
    again: Point | None = None
    for name in (name for name in old if name in new and "value" in new[name]):
        was, now = _flat(old[name]), _flat(new[name])
        if was.shape != now.shape:
            return f"its {name} has {was.size} values, and this one {now.size}", problem
        typical = np.median([norm_inf(np.nan_to_num(_flat(p[name]))) for p in points if name in p])
        size = np.maximum(np.abs(was), min(norm_inf(np.nan_to_num(was)), _SAME**0.5 * typical))
        is_off = ~np.isclose(was, now, 0.0, np.nan_to_num(_SAME * size), equal_nan=True)
        if is_off.any():
            again = again or _evaluated(given, old)[0]
            is_off &= ~(np.abs(now - was) <= _NOISE * norm_inf(_flat(again[name]) - now))
        if is_off.any():
            i = is_off.argmax()
            return f"at one of its points {name} gave {was[i]:.9g}, and now {now[i]:.9g}", problem
    return "", problem


def _evaluated(given: Arguments, point: Point) -> tuple[Point, Problem]:
    x, new, meter = decoded(point["fun"]["x"]), list[Record](), Meter()
    meter.journal = Replay(0, x, [], new.append)
    with meter.silencing():
        problem = Statement(given, x.size, meter, guard=False).problem(x)
        for function in problem.functions:
            if function.jacobian is not None and function.jacobian.read.name in point:
                function.jacobian.at(x)
    return {record["function"]: record for record in new}, problem


def best_point(problem: Problem, records: list[Record]) -> Array | None:
    """The lowest feasible one, or else the least violating."""

    def ranked() -> Iterator[tuple[float, float, Any]]:
        names = {f.value.read.name for f in problem.functions if f.value is not None}
        for point in filter(names.issubset, points_in(records)):
            x, f = decoded(point["fun"]["x"]), _flat(point["fun"])
            parts = [
                own(x) if own.value is None else _flat(point[own.value.read.name])
                for own in problem.constraints
            ]
            c, loss = np.concatenate([np.empty(0), *parts]), problem.objective.loss
            violation = problem.violations(c).max(initial=0.0)
            if violation < np.inf:
                yield max(violation, _FEASIBLE), f[0] if loss is None else loss.cost(f), x

    return min(ranked(), key=lambda entry: entry[:2], default=(None,))[-1]
