"""What watches a solve: the callback, the table, the history and the progress bar."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from math import log10
from time import perf_counter
from typing import Any

from scipy.optimize import OptimizeResult

from ..driver.state import State
from ..problem.standard_form import Iterate
from ..problem.status import LimitReached, Status
from .result import constraint_violation, describe

_LINES_PER_HEADING = 25


def parameters_of(callback: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Its parameters. Annotations stay unread, since they may name what was never imported."""
    unread: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        unread["annotation_format"] = Format.STRING
    try:
        return inspect.signature(callback, **unread).parameters
    except (TypeError, ValueError):  # some built-in callables have no signature
        return {}


class Callback:
    """Calls the user's callback in whichever of scipy's three forms it takes."""

    obeys_any_form = False  # SLSQP ignores what `callback(x)` returns

    def __init__(self, callback: Callable[..., Any], bounded: bool) -> None:
        if not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r:.80}")
        self._callback, self.bounded = callback, bounded
        parameters = parameters_of(callback)
        self._by_keyword = set(parameters) == {"intermediate_result"}
        positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
        self._with_state = len(positional) > 1 and (
            positional[1].default is inspect.Parameter.empty or positional[1].name == "state"
        )

    def describe(self, state: State, iterate: Iterate) -> OptimizeResult:
        return describe(state, iterate, self.bounded)

    def __call__(self, state: State, iterate: Iterate, rule: str) -> None:
        if not state.nit:
            return
        x, as_user = iterate.point.user_x.copy(), state.job.problem.meter.as_user
        start = perf_counter()
        try:
            if self._by_keyword or self._with_state:
                result = self.describe(state, iterate)
                if self._by_keyword:
                    stop = as_user(self._callback, intermediate_result=result)
                else:
                    stop = as_user(self._callback, x, result)
            else:
                stop = as_user(self._callback, x)
                stop = self.obeys_any_form and stop
        except StopIteration:
            stop = True
        state.job.problem.meter.seconds_inside += perf_counter() - start
        if stop is True or (getattr(stop, "shape", None) == () and stop):
            raise LimitReached(Status.CALLBACK_STOP)


class History(list[OptimizeResult]):
    """A list that takes one line when the result is printed. It is pickled as a plain one."""

    def __str__(self) -> str:
        return f"[{len(self)} entries]"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def iteration_record(state: State, iterate: Iterate, rule: str) -> OptimizeResult:
    """One entry of `result.history`."""
    problem = state.job.problem
    restoring = rule == "restoration"
    assert problem.objective.value is not None
    return OptimizeResult(
        nit=state.nit,
        nfev=problem.objective.value.count,
        fun=iterate.point.user_f,
        constr_violation=constraint_violation(problem, iterate.point.user_c),
        kkt_residual=float("nan") if restoring else float(iterate.residual),
        step_length=float("nan") if restoring else float(state.method.step_length),
        rule=rule,
        restoring=restoring,
        execution_time=perf_counter() - problem.meter.started,
        **{name: float(value) for name, value in state.method.parameters().items()},
    )


def print_iteration(
    write: Callable[[str], None], state: State, iterate: Iterate, rule: str
) -> None:
    """A line of the table. The restoration phase has no multipliers, and so no KKT residual."""
    if not state.nit % _LINES_PER_HEADING:
        columns = f"{'iter':>5}  {'nfev':>7} {'objective':>15} {'violation':>10} {'KKT':>10}"
        write(f"{columns} {'step':>8}  rule")
    row = iteration_record(state, iterate, rule)
    residual = "" if row.restoring else f"{row.kkt_residual:.2e}"
    step = "" if row.restoring or not row.nit else f"{row.step_length:.2g}"
    line = f"{row.nit:5d}  {row.nfev:7d} {row.fun:15.7e} {row.constr_violation:10.2e}"
    write(f"{line} {residual:>10} {step:>8}  {row.rule}")


class ProgressBar:
    """Fills as the KKT residual falls, on a logarithmic scale, to the tolerance."""

    def __init__(self, name: str) -> None:
        from tqdm.auto import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        self._bar = tqdm(total=100, desc=name, bar_format=layout, miniters=0)
        self._first = 0.0

    def __call__(self, state: State, iterate: Iterate, rule: str) -> None:
        row, done = iteration_record(state, iterate, rule), 0
        residual = iterate.residual
        if 0 < residual < float("inf"):
            left = log10(residual / state.context.tolerance)
            self._first = max(self._first, left, 1.0)
            done = min(int(100 * (1 - left / self._first)), 99)
        self._bar.set_postfix_str(
            f"iteration {row.nit}, f={row.fun:.6g}, violation={row.constr_violation:.1e}", False
        )
        self._bar.update(max(done - self._bar.n, 0))

    def write(self, line: str) -> None:
        """Print above the bar."""
        self._bar.write(line)

    def close(self, solved: bool) -> None:
        if solved:
            self._bar.update(100 - self._bar.n)
        self._bar.close()
