"""Some variables are boxed far more narrowly than the others move."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from yabe_opt import IPTR


def bowl_in_narrow_boxes(seed, n=12):
    """Eight boxes are 1e-10 to 1e-5 wide. The minimum is 0, with one active inequality."""
    random = np.random.default_rng(seed)
    root, best, normal = np.eye(n) + 0.2 * random.normal(size=(n, n)), *random.normal(size=(2, n))
    width = np.append(10 ** random.uniform(-10, -5, 8), np.full(n - 8, 6.0))
    bounds = Bounds(best - 0.3 * width, best + 0.7 * width)
    return {
        "fun": lambda x: np.sum((root @ (x - best)) ** 2) + normal @ (x - best),
        "x0": np.clip(best + random.normal(size=n), bounds.lb, bounds.ub),
        "bounds": bounds,
        "constraints": {"type": "ineq", "fun": lambda x: normal @ (x - best)},
    }


@pytest.mark.parametrize("seed", range(6))
def test_they_do_not_slow_the_free_variables(solve, seed):
    res = solve(**bowl_in_narrow_boxes(seed), options={"trace": False})
    assert res.success and abs(res.fun) < 1e-6 and res.nit < 30


@pytest.mark.parametrize("seed", range(6))
def test_the_barrier_alone_can_start_in_them(seed):
    options = {"trace": False, "safeguards": set(IPTR.safeguards) - {"near_start"}}
    res = minimize(**bowl_in_narrow_boxes(seed), method=IPTR, options=options | {"history": True})
    assert res.success and res.history[1].step_length > 1e-3


def test_a_wide_box_is_not_narrow_beside_a_move_that_is_only_guessed(solve):
    """A nearly linear cost from 0, and an angle that only the constraint depends on."""
    res = solve(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3, [0.0, 0.0], bounds=[(0, 1200), (-0.5, 0.5)],
        constraints={"type": "eq", "fun": lambda x: 1000 * np.sin(x[1]) + 900 - x[0]},
    )  # fmt: skip
    assert res.success and res.x == pytest.approx([900 - 1000 * np.sin(0.5), -0.5])
