"""An exception passes through, and carries the work so far."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import yabe_opt
from yabe_opt import IPTR

BALL = {"type": "ineq", "fun": lambda x: 4 - x @ x}


def failing(function, after, error):
    calls = []

    def wrapper(x):
        calls.append(x)
        if len(calls) > after:
            raise error
        return function(x)

    return wrapper


@pytest.mark.parametrize("kind", [KeyboardInterrupt, RuntimeError, SystemExit])
def test_the_error_carries_a_result_to_go_on_from(solve, kind):
    with pytest.raises(kind) as caught:
        solve(failing(rosen, 100, error := kind("stop")), np.zeros(4), constraints=BALL)
    best = pickle.loads(pickle.dumps(error)).result
    assert caught.value is error and "result" in error.__notes__[0]
    assert (best.success, best.status) == (False, 98) and best.fun == rosen(best.x) < 2
    res = solve(rosen, np.zeros(4), constraints=BALL, options={"warm_start": best})
    assert res.success and res.nit < solve(rosen, np.zeros(4), constraints=BALL).nit
    assert "Interrupted" in yabe_opt.explain(best)


@pytest.mark.parametrize("culprit", ["jac", "callback"])
def test_any_of_the_users_functions_may_raise_it(culprit):
    arguments = {"jac": rosen_der, "callback": np.copy}
    arguments[culprit] = failing(arguments[culprit], 9, OSError())
    with pytest.raises(OSError) as caught:
        minimize(rosen, np.zeros(4), method=IPTR, **arguments)
    assert caught.value.result.fun < 3


def test_before_the_first_step_the_result_is_x0():
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(failing(rosen, 2, KeyboardInterrupt), np.zeros(4), method=IPTR)
    assert caught.value.result.fun == 3 and not caught.value.result.x.any()


def test_an_attribute_of_the_users_own_is_kept():
    error = RuntimeError()
    error.result = "theirs"
    with pytest.raises(RuntimeError):
        minimize(failing(rosen, 50, error), np.zeros(4), method=IPTR)
    assert error.result == "theirs"


def test_an_outer_solve_gives_its_own_result():
    inner = failing(rosen, 2000, KeyboardInterrupt)

    def outer(p):
        return (p[0] - 1) ** 2 + minimize(inner, np.zeros(4), method=IPTR).fun

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(outer, [5.0], method=IPTR, options={"starts": 9})
    assert caught.value.result.x.shape == (1,) and len(caught.value.__notes__) == 1


def test_a_fit_gives_its_cost_and_residuals():
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    with pytest.raises(KeyboardInterrupt) as caught:
        yabe_opt.least_squares(failing(residuals, 14, KeyboardInterrupt), [-1.2, 1])
    best = caught.value.result
    assert best.status == -5 and best.cost < 12 and np.array_equal(best.fun, residuals(best.x))
    assert yabe_opt.least_squares(residuals, [-1.2, 1], options={"warm_start": best}).success
