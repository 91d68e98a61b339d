"""`least_squares` takes scipy's arguments, and gives scipy's result."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

import yabe_opt
from yabe_opt import least_squares

T = np.linspace(0, 5, 40)
SEEN = 3 * np.exp(-T) + 1 + np.random.default_rng(0).normal(0, 0.05, T.size)
START = [1.0, 0.5, 0.0]
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(p, seen=SEEN, shift=0.0):
    return p[0] * np.exp(-p[1] * T) + p[2] + shift - seen


def jacobian(p, seen=SEEN, shift=0.0):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)]


def assert_same_fields(res, expected):
    assert res.success and res.status > 0
    assert_allclose(res.x, expected.x, rtol=1e-5, atol=1e-7)
    assert_allclose(res.cost, expected.cost, rtol=1e-8)
    for name in ("fun", "jac", "grad"):
        assert_allclose(res[name], expected[name], atol=2e-4, err_msg=name)
    assert res.active_mask.tolist() == expected.active_mask.tolist()
    assert res.optimality < 1e-4


@pytest.mark.parametrize(
    "jac",
    [
        "2-point", "3-point", "cs", jacobian, lambda p: aslinearoperator(jacobian(p)),
    ],
)  # fmt: skip
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [9, 0.8, 9]), Bounds(-1, [2, 2, 2])])
def test_the_fields_mean_what_scipys_do(fit, jac, bounds):
    expected = scipy.optimize.least_squares(decay, START, jacobian, bounds, **TIGHT)
    assert_same_fields(fit(decay, START, jac, bounds), expected)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
def test_a_robust_loss_is_scipys(fit, loss):
    spoilt = SEEN + 2 * (np.arange(T.size) % 9 == 4)
    arguments = {"loss": loss, "f_scale": 0.2, "args": (spoilt,), "x0": [2.5, 0.8, 0.9]}
    expected = scipy.optimize.least_squares(decay, jac=jacobian, **arguments, **TIGHT)
    assert_same_fields(fit(decay, **arguments), expected)


def test_a_loss_of_ones_own():
    def cauchy(z):
        return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])

    own, named = (least_squares(decay, START, loss=k, f_scale=0.1) for k in (cauchy, "cauchy"))
    assert np.array_equal(own.x, named.x)


def test_args_and_kwargs_reach_fun_and_jac():
    res = least_squares(decay, START, jacobian, args=(2 * SEEN,), kwargs={"shift": 1.0})
    assert_allclose(res.x, least_squares(decay, START).x * [2, 1, 2] - [0, 0, 1], rtol=1e-6)


def test_the_jacobian_comes_back_as_it_was_given():
    assert sparse.issparse(least_squares(decay, START, lambda p: sparse.csr_array(jacobian(p))).jac)
    assert sparse.issparse(least_squares(decay, START, jac_sparsity=np.ones((T.size, 3))).jac)
    assert isinstance(least_squares(decay, START).jac, np.ndarray)


@pytest.mark.parametrize("name", ["trf", "dogbox", "lm", "IPTR"])
def test_scipys_names_mean_the_default(name):
    assert least_squares(decay, START, method=name).method == "IPTR"


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "eq", "fun": lambda p: p[0] - 2 * p[2]},
        {"type": "ineq", "fun": lambda p: 2.5 - p[0] * p[1]},
        LinearConstraint([1, 0, 1], -np.inf, 3.8),
        NonlinearConstraint(lambda p: p @ p, 9, 9, jac=lambda p: 2 * p),
    ],
)
def test_constraints_and_multipliers_are_those_of_minimize(fit, constraint):
    expected = minimize(
        lambda p: 0.5 * np.sum(decay(p) ** 2), [3, 1, 1], jac=lambda p: decay(p) @ jacobian(p),
        method="SLSQP", constraints=constraint, tol=1e-13,
    )  # fmt: skip
    res = fit(decay, START, constraints=constraint)
    assert res.success and res.maxcv < 1e-7 and res.evidence
    assert_allclose(res.x, expected.x, rtol=1e-5)
    normal = scipy.optimize.approx_fprime(res.x, _values_of(constraint)).ravel()
    assert_allclose(res.grad, -res.v[0] * normal, atol=1e-4)
    assert abs(res.multipliers[0]) == pytest.approx(abs(res.v[0][0])) and res.v[0][0]


def _values_of(constraint):
    if isinstance(constraint, dict):
        return constraint["fun"]
    return constraint.A.dot if isinstance(constraint, LinearConstraint) else constraint.fun


def test_constraints_that_cannot_hold_are_named(fit):
    res = fit(decay, START, bounds=(0, 1), constraints=LinearConstraint([1, 1, 0], 3, 4))
    assert (res.success, res.status) == (False, -3) and res.conflict
    assert_allclose(res.fun, decay(res.x))


def test_a_fixed_parameter(fit):
    res = fit(decay, [1, 0.5, 1], bounds=([0, 0, 1], [9, 9, 1]))
    expected = scipy.optimize.least_squares(lambda p: decay([*p, 1]), [1, 0.5], **TIGHT)
    assert res.success
    assert_allclose(res.x, [*expected.x, 1], rtol=1e-6)


def test_the_result_is_explained_pickled_and_continued():
    stopped = least_squares(decay, START, max_nfev=3)
    assert (stopped.status, stopped.nfev) == (0, 3) and "max_nfev" in stopped.message
    assert_allclose(stopped.jac, jacobian(stopped.x), atol=1e-5)
    res = least_squares(decay, START, options={"warm_start": pickle.loads(pickle.dumps(stopped))})
    assert res.success and f"Objective: {res.cost:.10g}" in yabe_opt.explain(res)
    assert least_squares(decay, START, options={"warm_start": res}).nit <= 2


def test_a_callback_sees_the_cost_and_may_stop_the_fit():
    costs = []

    def callback(intermediate_result):
        assert_allclose(intermediate_result.fun, decay(intermediate_result.x))
        costs.append(intermediate_result.cost)
        if len(costs) == 2:
            raise StopIteration

    res = least_squares(decay, START, bounds=(-5, 5), callback=callback)
    assert res.status == -2 and res.cost == min(costs)
    assert least_squares(decay, START, callback=lambda x: True).status == -2


def test_workers_change_nothing():
    batches = []
    with ThreadPoolExecutor(2) as pool:

        def spread(function, points):
            batches.append(points)
            return pool.map(function, points)

        res = least_squares(decay, START, workers=spread)
    assert batches and np.array_equal(res.x, least_squares(decay, START).x)
    assert np.array_equal(res.x, least_squares(decay, START, workers=2).x)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"x0": [1, np.nan, 0]}, "x0"),
        ({"x0": [1j, 1, 0]}, "x0"),
        ({"fun": "decay"}, "fun"),
        ({"fun": lambda p: np.outer(p, p)}, "fun"),
        ({"fun": lambda p: np.empty(0)}, "fun"),
        ({"fun": lambda p: p + 1j}, "fun"),
        ({"fun": lambda p: decay(p, np.nan)}, "x0"),
        ({"jac": lambda p: np.ones((3, 3))}, "jac"),
        ({"jac": "4-point"}, "jac"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (2, 3)}, "bounds"),
        ({"method": yabe_opt.SSBSQP}, "method"),
        ({"loss": "l2"}, "loss"),
        ({"loss": lambda z: z}, "loss"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"jac_sparsity": np.ones((3, 3))}, "jac_sparsity"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"x_scale": -1}, "x_scale"),
        ({"ftol": -1}, "ftol"),
        ({"kwargs": [1]}, "kwargs"),
        ({"options": {"maxitre": 1}}, "options"),
    ],
)
def test_bad_input_is_named(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        least_squares(**{"fun": decay, "x0": START} | arguments)


def test_minimize_points_to_the_fits():
    with pytest.raises(ValueError, match="least_squares or yabe_opt.curve_fit"):
        minimize(decay, START, method=yabe_opt.IPTR)
