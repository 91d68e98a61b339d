"""Solutions at which rounding defeats the steps, or the multipliers."""

import numpy as np
import pytest
from problems import Known
from scipy.optimize import minimize

from yabe_opt import IPTR

T = np.linspace(-1.8, 1.8, 23)
SEEN = 3 * T**4 + 40 / (1 + 4 * T**2) + np.cos(9 * T)


def valley(x):
    """Scaling the last three variables together changes nothing."""
    return np.sum((x[0] * T**2 + x[1] / (x[2] + T**2 * x[3]) - SEEN) ** 2)


@pytest.mark.parametrize("start", [1.0, 2.0, 0.5])
def test_a_curved_valley_of_minima(start):
    problem = Known(valley, np.full(4, start), np.nan, bounds=([-np.inf, 1e-5, 1e-5, 1e-5], np.inf))
    res = minimize(**problem.arguments(), method=IPTR)
    assert res.success and res.nit < 200 and problem.kkt_error(res) < 1e-6


@pytest.mark.parametrize("slope", [1.0, 7.0, 30.0])
def test_constraints_that_only_touch(slope):
    """The circle meets x[1] >= 1 at one point, where no multipliers exist."""
    problem = Known(
        lambda x: slope * x[0] + (x[1] - 3) ** 2 + np.exp(x[2]) - x[2], [0.5, 1.5, 1.0], np.nan,
        lambda x: [x[0] ** 2 + x[1] ** 2 - 1], bounds=([-np.inf, 1, -np.inf], np.inf),
    )  # fmt: skip
    res = minimize(**problem.arguments(), method=IPTR)
    assert res.success and res.x == pytest.approx([0, 1, 0], abs=1e-4)


def test_a_slope_that_the_values_cannot_show_is_not_magnified():
    problem = Known(lambda x: 30 - np.exp(-np.sum(x**2)), [7.0, 8.0], np.nan)
    res = minimize(**problem.arguments(), method=IPTR)
    assert res.success and res.nit < 20


@pytest.mark.parametrize("seed", range(4))
def test_an_earlier_point_that_was_lower_by_its_violation_does_not_refute_a_solution(solve, seed):
    """The epigraph of an exact fit, where everything shrinks to 0 and the units follow."""
    random = np.random.default_rng(seed)
    n = random.integers(2, 9)
    centre, x0 = seed % 2 * random.normal(size=n), np.append(3 * random.normal(size=n), 0)
    row = {"type": "ineq", "fun": lambda x: x[-1] - np.sum((x[:-1] - centre) ** 2)}
    res = solve(lambda x: x[-1], x0, constraints=row)
    assert res.success and abs(res.fun) < 1e-6


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_squared_constraint_whose_last_violation_still_buys_something(solve, kind):
    normal, target = np.array([1.0, 2.0]), np.array([3.0, 1.0])
    row = {
        "type": kind,
        "fun": lambda x: -((normal @ x - 1) ** 2),
        "jac": lambda x: -2 * (normal @ x - 1) * normal,
    }
    res = solve(
        lambda x: np.sum((x - target) ** 2), [-1.5, 3.0], jac=lambda x: 2 * (x - target),
        constraints=row,
    )  # fmt: skip
    assert res.success and res.fun == pytest.approx(16 / 5, rel=1e-4)
