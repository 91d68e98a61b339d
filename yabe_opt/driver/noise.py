"""Errors in the functions' values: keep their estimate current, and say when they are too large.

The estimate is the rounding until steps fail, and is then measured (as in Berahas, Byrd and
Nocedal, SIAM J. Optim. 29, 2019). A jump in f counts as noise of its height.
"""

from __future__ import annotations

import numpy as np

from ..derivatives.errors import find_jump, lagrangian_change, measure_noise
from ..derivatives.step_control import adapt_steps, adopt_noise
from ..linalg.vectors import scattered
from ..problem.significance import CLEARLY
from .optimality import FAR, Optimality, has_diverged
from .state import State

_JUMP_REACH = 20  # last steps: how far ahead a refused trial point may have been
_NOISIEST = 1e-3  # of f's variation; more is no evidence of a minimum


def update_noise(state: State, test: Optimality) -> bool:
    """Measure the noise and any jump here. True if the derivatives have been renewed for it."""
    form, first, point = state.form, state.context.first, state.iterate.point
    state.tried.add(update_noise)
    if (noise := measure_noise(form, point, test.moves)) is None:
        return False
    back = next((way for way in state.path.offsets(form, point)[::-1] if way.any()), None)
    jump = 0.0 if back is None else find_jump(form, point, -_JUMP_REACH * back)
    is_known = test.is_noisy and state.jump
    least = CLEARLY * max(noise[0] * form.objective_scale, 0.0 if is_known else test.negligible)
    state.jump = jump / form.objective_scale if jump > least else 0.0
    noise[0] = max(noise[0], state.jump)
    if not adopt_noise(form, first, point, noise):
        return False
    adapt_steps(form, first, state.iterate, state.context.curvature.diagonal)
    state.refresh(differentiate=True)
    return True


def is_too_noisy(state: State, test: Optimality) -> bool:
    """Whether errors hide how f varies nearby, and are not slight beside a distant change."""
    if has_diverged(state, FAR):  # where steep walls may pass for noise
        return test.noise > _NOISIEST**2 * test.variation
    form, first, point = state.form, state.context.first, test.iterate.point
    allowed = test.variation * (1 / CLEARLY if state.jump else _NOISIEST)
    if state.jump or first.fit is not None:  # errors as large as f are no evidence either
        allowed = min(allowed, abs(point.f) / CLEARLY)
    if first.noise is None or test.noise <= allowed:
        return False
    magnitudes = form.from_user(np.maximum(state.path.scale, np.abs(point.user_x)))
    step = np.maximum(magnitudes, test.moves) * scattered(form.n) / CLEARLY
    change = lagrangian_change(form, point, np.zeros(form.m), step)
    return not CLEARLY * test.noise < _NOISIEST * abs(change)
