"""The functions at a start, where no scale is known: to first order, and f's curvature by axes."""

from __future__ import annotations

from collections.abc import Set
from math import isfinite

import numpy as np

from ..linalg.matrices import column_maxima, row_maxima
from ..linalg.vectors import Array, all_finite, clip, scattered
from ..problem.model import OFFSET, Problem, magnitudes_of
from ..problem.scaling import ORDINARY, Model, Scaling, balanced_scales, first_moves, scaling_for
from ..problem.significance import CLEARLY, LOCAL_PROBE
from ..problem.slacks import pushed_inside
from .differences.steps import StepRule
from .first_order import FirstOrder
from .hessians.diagonal import estimated_diagonal

_ASIDE = CLEARLY * LOCAL_PROBE  # a relative move from a start at which something is not finite
_EXCUSED = 1e-7  # a relative violation that the default tolerances may have left
_LEAST_CURVATURE = 0.3  # of the first matrix, where the scale factors are balanced


class NotEvaluable(Exception):
    """A function or a derivative is not finite at the start; the argument names it."""


class Measurer:
    """Gives the model at a start, and the scaling that it calls for."""

    def __init__(
        self, problem: Problem, first: FirstOrder, safeguards: Set[str], moves: Array | None
    ) -> None:
        """`moves` are the variables' reference moves, if earlier steps have shown them."""
        self._problem, self._first, self._safeguards = problem, first, safeguards
        self._moves, self._earlier = moves, problem.scale

    def __call__(self, x: Array, step: float) -> tuple[Model, Scaling]:
        problem, moves = self._problem, self._moves
        if moves is None:
            model = self._at_x0(x, step)
            reach, earlier = first_moves(problem, model), problem.scale
        else:
            model = self._after_steps(x, step, moves)
            reach, earlier = np.maximum(first_moves(problem, model), moves), self._earlier
        excuse_constant_rows(problem, model)
        scales, change = balanced_scales(problem, model, reach, earlier)
        scaling = scaling_for(problem, model, scales, self._safeguards)
        model.curvature = np.maximum(model.curvature, _LEAST_CURVATURE * change / scales**2)
        return model, scaling

    def _at_x0(self, x: Array, step: float) -> Model:
        problem = self._problem
        model = model_near(problem, self._first, x, step)
        if "axis_step" not in self._safeguards or (nearer := nearer_start(problem, model)) is None:
            return model
        problem.scale = magnitudes_of(nearer, problem.lower, problem.upper)
        return model_near(problem, self._first, nearer, step)

    def _after_steps(self, x: Array, step: float, moves: Array) -> Model:
        """A variable may have shrunk far below its moves. Probes that are too short lengthen."""
        problem, may_shrink = self._problem, "rescaling" in self._safeguards
        if problem.scale is self._earlier:  # a second measurement has the first one's factors
            sizes = np.where(x * may_shrink, np.minimum(moves, np.abs(x)), moves)
            problem.scale = magnitudes_of(sizes, problem.lower, problem.upper)
        model = model_near(problem, self._first, x, step)
        model.has_travelled, model.may_shrink = True, may_shrink
        return model


def model_near(problem: Problem, first: FirstOrder, x: Array, step: float) -> Model:
    """At x, or beside it if x is on a bound or a kink at which something is not finite."""
    try:
        return _model_at(problem, first, x, *problem.values_at(x), step)
    except NotEvaluable as error:
        margin = _ASIDE * problem.scale_at(x)
        x = problem.moved(x, margin * scattered(x.size))
        x = pushed_inside(x, problem.lower, problem.upper, margin, _ASIDE)
        try:
            return _model_at(problem, first, x, *problem.probe(x), step)
        except NotEvaluable:
            raise error from None


def excuse_constant_rows(problem: Problem, model: Model) -> None:
    """Move the bound of a constraint that x cannot change, if it is missed within the tolerance.

    No step could mend that, and its multiplier would grow without end.
    """
    if not model.c.size:
        return
    nearest = clip(model.c, problem.c_lower, problem.c_upper)
    excused = _EXCUSED * np.maximum(np.abs(nearest), 1.0)
    is_constant = (model.c != nearest) & (np.abs(model.c - nearest) <= excused)
    if is_constant.any():
        is_constant &= row_maxima(model.jacobian) == 0
    if not is_constant.any():
        return
    step = problem.scale_at(model.x) * scattered(model.x.size) / CLEARLY
    is_constant &= problem.probe(problem.moved(model.x, step))[1] == model.c
    problem.c_lower = np.where(is_constant & (problem.c_lower == nearest), model.c, problem.c_lower)
    problem.c_upper = np.where(is_constant & (problem.c_upper == nearest), model.c, problem.c_upper)


def nearer_start(problem: Problem, model: Model) -> Array | None:
    """The safeguard `axis_step`: move the variables that are decades short of their minimum.

    While a fit's amplitude is far too low, the variables that it multiplies show no scale at all.
    The minimum along an axis is believed if f falls by about its own size there.
    """
    x, ways = model.x, -model.gradient / model.curvature
    shares = 0.5 * np.abs(ways * model.gradient / model.f)
    is_distant = (np.abs(ways) > ORDINARY * np.maximum(np.abs(x), 1.0)) & problem.free
    is_distant &= (shares > 1 / CLEARLY) & (shares < CLEARLY)
    if not (count := np.count_nonzero(is_distant)):
        return None
    step = np.where(is_distant, ways / count, 0.0)  # the mean of the steps, which may be redundant
    x = x + clip(step, 0.5 * (problem.lower - x), 0.5 * (problem.upper - x))
    f, c = problem.probe(x)
    is_as_feasible = (problem.violations(c) <= problem.violations(model.c)).all()
    return x if f < model.f and is_as_feasible else None


def _model_at(
    problem: Problem, first: FirstOrder, x: Array, f: float, c: Array, step: float
) -> Model:
    if not (isfinite(f) and all_finite(c)):
        undefined = problem.locate((~np.isfinite(c)).nonzero()[0])
        raise NotEvaluable(f"constraints[{undefined[0][0]}]" if undefined else "fun")
    first.rule = StepRule(problem.scale, problem.precision)
    steps = step * clip(problem.scale, np.abs(x) / OFFSET, np.maximum(np.abs(x) / OFFSET, 1.0))
    gradient, jacobian, curvature, of_c = first.measured_at(x, f, c, steps)
    if not all_finite(gradient[problem.free]):
        raise NotEvaluable("the derivative of fun")
    if c.size and not all_finite(column_maxima(jacobian, np.ones(c.size))[problem.free]):
        raise NotEvaluable(f"the derivative of {first.undefined_jacobian()}")
    if curvature is None:
        curvature = estimated_diagonal(problem, x, gradient)
    noise = 0.0 if first.noise is None else first.noise[0]
    return Model(x, f, c, gradient, jacobian, np.abs(curvature), of_c, noise)
