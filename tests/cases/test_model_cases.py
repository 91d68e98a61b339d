"""Ways of writing a model that are natural, and that break an assumption of the methods."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen

from yabe_opt import IPTR, explain

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_a_constant(value, kind):
    """As in the first stage of a control horizon, which no input can change."""
    ball = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    if kind == "linear":
        constant = LinearConstraint(np.zeros(4), -value, np.inf)
    else:
        constant = {"type": kind, "fun": lambda x: value}
    return {"x0": np.zeros(4), "bounds": [(-2, 2)] * 4, "constraints": [constant, ball]}


@pytest.mark.parametrize("kind", ["ineq", "eq", "linear"])
@pytest.mark.parametrize("gap", [1e-15, 1e-8])
def test_a_constant_constraint_that_is_short_by_rounding(solve, kind, gap):
    met = solve(rosen, **with_a_constant(0.0, kind))
    for options in ({}, {"warm_start": met}):
        res = solve(rosen, **with_a_constant(-gap, kind), options=options)
        assert res.success and res.x == pytest.approx(met.x, abs=1e-4)
        assert res.nfev <= 2 * met.nfev and res.maxcv >= gap


def test_a_constant_constraint_that_is_truly_short(solve):
    assert solve(rosen, **with_a_constant(-1e-3, "ineq")).status == 4


def test_a_constraint_in_tiny_units_is_not_constant_at_its_extremum():
    outside = {"type": "ineq", "fun": lambda x: 1e-9 * (x @ x - 1), "jac": lambda x: 2e-9 * x}
    res = minimize(lambda x: np.sum((x - 0.1) ** 2), [0, 0], method=IPTR, constraints=outside)
    assert not res.success or res.x @ res.x == pytest.approx(1, abs=1e-5)


def test_an_objective_that_is_nan_at_an_infeasible_start(solve):
    """Two burns between circular orbits, from an ellipse that reaches neither."""
    gravity, low, high = 3.986e14, 6.9e6, 4.2164e7

    def burns(x):
        e, p = x
        squares = (3 / r + (e * e - 1) / p - 2 * np.sqrt(p / r**3) for r in (low, high))
        return sum(np.sqrt(gravity * square) for square in squares)

    reach = {"type": "ineq", "fun": lambda x: [low * (1 + x[0]) - x[1], x[1] - high * (1 - x[0])]}
    res = solve(burns, [0.5, 1.1e7], bounds=[(0, 1), (0, None)], constraints=reach)
    hohmann = np.array([high - low, 2 * low * high]) / (low + high)
    assert res.success and res.x == pytest.approx(hohmann, rel=1e-4)


def test_on_the_way_to_a_defined_start_constraints_may_read_what_fun_stores(solve):
    stored = {}

    def barrier(x):
        stored["room"] = 1 - (x - 3) @ (x - 3)
        return x[0] - np.log(stored["room"])

    inside = {"type": "ineq", "fun": lambda x: stored["room"] - 0.01}
    res = solve(barrier, [0.0, 0.0], constraints=inside)
    assert res.success and res.x == pytest.approx([4 - 2**0.5, 3], abs=1e-3)


def test_an_objective_that_is_nan_everywhere_is_still_named(solve):
    res = solve(lambda x: np.nan, [0.0], constraints={"type": "ineq", "fun": lambda x: x - 1})
    assert res.status == 13 and "fun" in res.message and res.x == [0]


@pytest.mark.parametrize("n", [8, 20])
def test_many_limits_folded_into_one_by_min(n):
    floor = {"type": "ineq", "fun": lambda x: x.min() + 7}
    res = minimize(np.sum, np.zeros(n), method=IPTR, constraints=floor)
    assert res.fun == pytest.approx(-7 * n, rel=1e-4) and res.maxcv < 1e-4


def test_the_report_shows_the_smooth_way_to_write_a_kink():
    weights = np.linspace(1, 2, 6)
    cap = {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}
    arguments = {"x0": np.zeros(6), "method": IPTR, "constraints": cap}
    kinked = minimize(lambda x: np.sum((x - weights) ** 2), **arguments)
    assert kinked.success and "g(x) = u - v" in explain(kinked)
    assert "kink" not in explain(minimize(rosen, np.zeros(6), method=IPTR))
