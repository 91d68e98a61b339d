"""Functions that are not defined everywhere."""

import math

import numpy as np
import pytest
from scipy.linalg import cholesky


def by_math(x):
    return 20 * x[0] - math.log(x[0])


def by_operator(x):
    return 20 * x[0] - np.log(x[0]) + 0 / int(x[0] > 0) if x[0] > 0 else 1 / 0


def by_numpy(x):
    return 20 * x[0] - 2 * np.log(np.linalg.cholesky([x])[0, 0])


def by_scipy(x):
    return 20 * x[0] - 2 * np.log(cholesky([x])[0, 0])


@pytest.mark.parametrize("fun", [by_math, by_operator, by_numpy, by_scipy])
def test_a_domain_error_at_a_trial_point_shortens_the_step(solve, fun):
    res = solve(fun, [0.9])
    assert res.success and res.x == pytest.approx([0.05], rel=1e-4)


@pytest.mark.parametrize("kind", [ValueError, ZeroDivisionError, KeyError])
def test_an_error_that_the_user_raises_passes_through(solve, kind):
    def fun(x):
        if x[0] < 0.5:
            raise kind("mine")
        return x[0] ** 2

    with pytest.raises(kind, match="mine"):
        solve(fun, [2.0])


def test_a_domain_error_at_x0_passes_through(solve):
    with pytest.raises(ValueError, match="math domain error|expected a positive input"):
        solve(by_math, [-1.0])


def test_a_failure_quotes_the_domain_error(solve):
    res = solve(lambda x: x[0] + math.sqrt(x[0]) + x[1] ** 2, [1.0, 1.0], options={"maxiter": 6})
    assert not res.success and "fun raised ValueError" in res.message


@pytest.mark.parametrize("gradient", [False, True])
def test_a_usable_start_on_a_bound_is_never_refused(solve, gradient):
    def fun(x):
        return (x[0] - 0.01) ** 2 + (x[1] - 0.005) ** 2 if x.sum() < 0.02 else np.nan

    jac = (lambda x: 2 * (x - [0.01, 0.005])) if gradient else None
    res = solve(fun, [0.0, 0.0], jac=jac, bounds=[(0, 1)] * 2)
    assert res.success and res.x == pytest.approx([0.01, 0.005], abs=1e-5)


def test_a_warm_start_from_a_point_now_undefined_falls_back_on_x0(solve):
    before = solve(lambda x: (x[0] + 1) ** 2, [1.0])
    res = solve(by_math, [0.9], options={"warm_start": before})
    assert res.success and res.x == pytest.approx([0.05], rel=1e-4)


def test_our_own_probes_do_not_end_a_solve(solve):
    def fun(x):
        if abs(x[1] - 1) > 0.01:
            raise RuntimeError("outside the table")
        return (x[0] - 2) ** 2 + 1e-9 * (x[1] - 1) ** 2

    res = solve(fun, [0.0, 1.0])
    assert res.success and res.x[0] == pytest.approx(2, abs=1e-5)
