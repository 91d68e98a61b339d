"""Errors in the functions' values: keep their estimate current, and say when they are too large.

The estimate is the rounding until steps fail, and is then measured (as in Berahas, Byrd and
Nocedal, SIAM J. Optim. 29, 2019). A jump in f counts as noise of its height.
"""

from __future__ import annotations

import numpy as np

from ..derivatives.errors import find_jump, lagrangian_change, measure_noise
from ..derivatives.step_control import adapt_steps
from ..linalg.vectors import scattered
from .optimality import FAR, Optimality, has_diverged
from .start import adopt_noise
from .state import State

_JUMP_REACH = 20  # last steps: how far ahead a refused trial point may have been
_LEAST_JUMP = 10  # times the noise or the tolerance
_NOISIEST, _HIGHEST_JUMP = 1e-3, 0.1  # of f's variation; more is no evidence of a minimum
_SLIGHT = 1e-4  # of a change in f over a long way: noise that is harmless wherever it is met
_SLIGHT_FAR_OUT = 1e-6  # of the variation, where steep walls may pass for noise
_LONG_WAY = 0.1  # of x, or of its first scale factors


def update_noise(state: State, test: Optimality) -> bool:
    """Measure the noise and any jump here. True if the derivatives have been renewed for it."""
    form, first, point = state.form, state.context.first, state.iterate.point
    state.tried.add(update_noise)
    if (noise := measure_noise(form, point, test.near_moves)) is None:
        return False
    step = state.path.last_step(form, point)
    jump = 0.0 if step is None else find_jump(form, point, _JUMP_REACH * step)
    known = 0.0 if state.jump else test.noise
    is_jump = jump > _LEAST_JUMP * max(noise[0] * form.objective_scale, known, test.tolerance)
    state.jump = jump / form.objective_scale if is_jump else 0.0
    noise[0] = max(noise[0], state.jump)
    if not adopt_noise(form, first, point, noise):
        return False
    adapt_steps(form, first, state.iterate, state.context.curvature.diagonal)
    state.refresh(differentiate=True)
    return True


def is_too_noisy(state: State, test: Optimality) -> bool:
    """Whether errors hide how f varies nearby, and are not slight beside a distant change."""
    if has_diverged(state, FAR):
        return test.noise > _SLIGHT_FAR_OUT * test.variation
    share = _HIGHEST_JUMP if state.jump else _NOISIEST
    if state.context.first.noise is None or test.noise <= share * test.variation:
        return False
    form, point = state.form, test.iterate.point
    magnitudes = form.from_user(np.maximum(state.path.scale, np.abs(point.user_x)))
    step = _LONG_WAY * np.maximum(magnitudes, test.moves) * scattered(form.n)
    return not test.noise < _SLIGHT * abs(lagrangian_change(form, point, np.zeros(form.m), step))
