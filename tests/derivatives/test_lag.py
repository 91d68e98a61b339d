"""Simulators whose state is not yet converged when they return."""

import numpy as np
import pytest
from scipy.optimize import minimize

from yabe_opt import IPTR


def lagging(carried, curvature):
    """f = curvature (x - 1)^2 - s, where each call moves s most of the way to x0 + x1."""
    state = [8.0]

    def fun(x):
        state[0] = x.sum() + carried * (state[0] - x.sum())
        return curvature @ (x - 1) ** 2 - state[0]

    return fun, lambda x: 2 * curvature * (x - 1) - 1


@pytest.mark.parametrize("carried", [0.05, 0.2, 0.4])
@pytest.mark.parametrize("curvature", [(1.0, 1.0), (0.5, 3.0), (0.3, 0.8)])
def test_a_stale_value_does_not_end_the_solve(solve, carried, curvature):
    curvature = np.array(curvature)
    fun, jac = lagging(carried, curvature)
    res = solve(fun, [4.0, 4.0], jac=jac, bounds=[(0, 10)] * 2)
    assert res.success
    assert res.x == pytest.approx(1 + 0.5 / curvature, abs=1e-4)


def test_a_true_wall_is_not_taken_for_a_lag():
    def fun(x):
        return (x[0] - 3) ** 2 + 100 * (x[0] > 1)

    res = minimize(fun, [0.0], jac=lambda x: 2 * (x - 3), method=IPTR)
    assert not res.success and "jumps" in res.message
