"""A readable account of a result."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np

from ..linalg.vectors import Array
from ..problem.memory import Memory
from .redundancy import redundant_rows

_MOST_ROWS = 20
_SMOOTH_FORMS = (
    "A kink slowed this solve. If it comes from min, max or abs, a smooth form is much faster:",
    "  min(g(x)) >= 0           ->  g(x) >= 0, as one constraint with several values",
    "  max(g(x)) in fun         ->  a new variable t in fun, with t - g(x) >= 0",
    "  abs(g(x)).sum() <= cap   ->  new variables u, v >= 0, with g(x) = u - v, sum(u + v) <= cap",
    "  abs(g(x)).sum() in fun   ->  the same u and v, with sum(u + v) in fun",
)


class Report(str):
    """Text that also displays as text at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def _table(values: Array, lower: Array, upper: Array, prices: Array, scale: Array) -> Array:
    """For each bound that is met or broken: its index, value, bound, side and price."""
    at_lower = np.abs(values - lower) <= np.abs(values - upper)
    bound = np.where(at_lower, lower, upper)
    gap = np.where(at_lower, values - lower, upper - values)
    met = np.flatnonzero(np.isfinite(bound) & (gap <= 1e-6 * np.maximum(scale, np.abs(bound))))
    side = np.where(lower == upper, 0, np.where(at_lower, 1, -1))
    return np.column_stack((np.arange(values.size), values, bound, side, prices))[met]


def _section(title: str, rows: Array, label: Any, priced: bool) -> list[str]:
    if not len(rows):
        return [f"{title}: none"]
    order = np.argsort(-np.abs(np.nan_to_num(rows[:, 4])), kind="stable")[:_MOST_ROWS]
    lines = [f"{title}: {len(rows)}"]
    for index, value, bound, side, price in rows[np.sort(order)]:
        relation = ("==", ">=", "<=")[int(side)]
        line = f"  {label(int(index)):<24} {value:>13.6g} {relation} {bound:<12.6g}"
        lines.append(line + f" shadow price {price:.6g}" if priced else line.rstrip())
    if len(rows) > _MOST_ROWS:
        lines.append(f"  ... and {len(rows) - _MOST_ROWS} more, with smaller prices")
    return lines


def _minima(minima: list[Any]) -> list[str]:
    lines = [f"Minima: {len(minima)}", f"  {'objective':>16} {'starts':>7}  x"]
    for own in minima[:_MOST_ROWS]:
        x = np.array2string(own.x, precision=6, threshold=6, max_line_width=200)
        lines.append(f"  {own.get('cost', own.fun):>16.10g} {own['count']:>7}  {x}")
    more = len(minima) - _MOST_ROWS
    return lines + [f"  ... and {more} higher ones"] * (more > 0)


def write_report(result: Any, memory: Memory) -> Report:
    """The outcome, the active bounds with their prices, the residuals and the time."""
    starts = np.cumsum([0, *memory.sizes])

    def c_label(i: int) -> str:
        index = int(np.searchsorted(starts, i, side="right")) - 1
        return f"constraints[{index}] row {i - starts[index]}"

    c = np.concatenate([np.empty(0), *result.constr[: len(memory.sizes)]])
    with np.errstate(all="ignore"):
        # A constraint's scale shows in its price: at 1e8 a scale, it is measured in 1e-8ths.
        c_scale = np.minimum(1.0, 100 / np.abs(memory.y * memory.objective_scale))
        c_scale = np.where(np.abs(memory.y) * memory.objective_scale < 1e-12, 0.0, c_scale)
        rows = _table(c, memory.c_lower, memory.c_upper, memory.y, c_scale)
        bounds = _table(result.x, memory.lower, memory.upper, memory.z, memory.scale)
    total = result.execution_time
    theirs = min(memory.seconds_in_functions, total)
    lines = [
        f"{memory.method}: {'success' if result.success else 'failure'}, status {result.status}",
        fill(result.message, 96),
        "",
        f"Objective: {result.get('cost', result.fun):.10g}",
        f"Residuals: constraint violation {result.constr_violation:.1e}, "
        f"optimality {result.optimality:.1e}",
        "",
        *_section("Active or violated constraints" if not result.success else "Active constraints",
                  rows, c_label, result.success),
        *_section("Active bounds", bounds, "x[{}]".format, result.success),
    ]  # fmt: skip
    if result.success and len(rows) + len(bounds):
        lines.append(
            "A shadow price is the change in the objective for each unit that a bound rises."
        )
    equalities = np.flatnonzero(memory.c_lower == memory.c_upper)
    if (redundant := equalities[redundant_rows(memory.equality_gradients)]).size:
        more = f" and {redundant.size - _MOST_ROWS} more" * (redundant.size > _MOST_ROWS)
        names = ", ".join(map(c_label, redundant[:_MOST_ROWS].tolist())) + more
        remark = (
            f"Redundant equalities: {names}. Here the gradient of each is zero or combines those "
            "of earlier ones, so the shadow prices are not unique."
        )
        lines += ["", fill(remark, 96)]
    if memory.has_kink:
        lines += ["", *_SMOOTH_FORMS]
    if result.get("minima"):
        lines += ["", *_minima(result.minima)]
    if "derivatives" in result:  # results of format 1 have no such field
        lines += ["", "Derivatives:"]
        lines += [f"  {name}: {source}" for name, source in result.derivatives.items()]
    lines += [
        "",
        f"Work: {result.nit} iterations; {result.nfev} objective values, {result.njev} gradients, "
        f"{result.nhev} Hessians",
        f"Time: {total:.3g} s, of which {theirs:.3g} s in your functions and "
        f"{total - theirs:.3g} s in yabe_opt",
    ]
    return Report("\n".join(lines))
