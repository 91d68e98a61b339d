"""Start from what an earlier solve left: its scaling, its Hessian and its multipliers."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ..derivatives.differences.steps import StepRule
from ..derivatives.first_model import excuse_constant_rows
from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import rescaled
from ..linalg.vectors import Array, all_finite
from ..methods.method import Context, Start
from ..problem.memory import Memory
from ..problem.model import Problem
from ..problem.scaling import Model, scaling_for
from ..problem.standard_form import Point
from .start import cold_start, scaled_start


def warm_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, memory: Memory
) -> tuple[Context, Start, Array]:
    """The scaled problem, the method's start and the origin, with all that the memory holds."""
    unfinished, x = memory.unfinished, problem.start
    if np.array_equal(memory.lower < memory.upper, problem.free) and memory.learnt_by_curvature:
        first.recall(memory.jacobian_patterns)
        first.noise, first.central = memory.noise, unfinished.get("central", first.central)
        context, point = _start_in_known_scales(problem, first, settings, memory)
        ratios = context.form.variables.select(context.form.scaling.variables / memory.scale)
        factor = context.form.objective_scale / memory.objective_scale
        context.curvature.recall(rescaled(memory.learnt_by_curvature, ratios, factor))
    else:
        context, point = cold_start(problem, first, settings, x)
    y, z = (np.nan_to_num(unfinished.get(name, getattr(memory, name))) for name in "yz")
    start = Start(point, context.form.multipliers_from_user(y, z), memory.learnt_by_method)
    return context, start, unfinished.get("origin", x)


def _start_in_known_scales(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, memory: Memory
) -> tuple[Context, Point]:
    x, scale, curvature = problem.start, memory.scale, memory.curvature
    if curvature is None:  # the scaling made it about 1
        curvature = 1 / (memory.objective_scale * scale**2)
    problem.scale, first.rule = scale, StepRule(scale, problem.precision)
    f, c = problem.values_at(x)
    if first.noise is None:
        model = Model(x, f, c, *first.at(x, f, c), curvature)
        if all_finite(model.gradient[problem.free]):
            excuse_constant_rows(problem, model)
            scaling = scaling_for(problem, model, scale, settings.safeguards)
            return scaled_start(problem, first, settings, model, scaling)
    return cold_start(problem, first, settings, x)
