"""What values alone cost: each saving has a case that needs it."""

import numpy as np
import pytest
from problems import HS, Recorded
from scipy.optimize import minimize

from yabe_opt import IPTR, NMSQP
from yabe_opt.derivatives.hessians.quasi_newton import BFGS

BUDGET = {"type": "eq", "fun": lambda w: w.sum() - 1}


def without(method, name):
    return {"safeguards": set(method.safeguards) - {name}}


def quadratic(n, seed=0):
    root = np.random.default_rng(seed).normal(size=(n + 2, n))
    return root.T @ root


def portfolio(n=12):
    covariance = quadratic(n)
    return {
        "fun": lambda w: w @ covariance @ w + np.sum(w**4),
        "x0": np.full(n, 1 / n),
        "bounds": [(0, 1)] * n,
        "constraints": BUDGET,
    }


def test_a_linear_constraint_is_differenced_once(solve):
    res = solve(**portfolio())
    assert res.success and res.constr_njev[0] <= 2 and res.constr_nfev[0] < 0.5 * res.nfev


@pytest.mark.parametrize(
    "bend", [np.abs, lambda x: np.maximum(x, 0), lambda x: x + np.maximum(-x, 0) ** 2]
)
def test_a_constraint_that_is_linear_only_at_first_is_noticed(solve, bend):
    row = {"type": "ineq", "fun": lambda x: 2 - bend(x).sum()}
    arguments = {
        "fun": lambda x: np.sum((x - [3, -2.5]) ** 2),
        "x0": [0.5, 0.7],
        "constraints": row,
    }
    res, peer = solve(**arguments), minimize(**arguments, method="SLSQP", tol=1e-12)
    assert res.success and res.x == pytest.approx(peer.x, abs=1e-4)


def test_one_constraint_dicts_share_a_pattern():
    n, wish = 200, np.linspace(2, 3, 200)
    rows = [Recorded(lambda x, i=i: 1 - x[i] ** 2) for i in range(n)]
    res = minimize(
        lambda x: np.sum((x - wish) ** 2), np.zeros(n), jac=lambda x: 2 * (x - wish), method=IPTR,
        constraints=[{"type": "ineq", "fun": row} for row in rows],
    )  # fmt: skip
    assert res.success and res.x == pytest.approx(1) and len(rows[7].points) < n
    assert len(res.v) == len(res.constr) == n and res.constr_nfev[7] == len(rows[7].points)


@pytest.mark.parametrize("method", [IPTR, NMSQP])
def test_a_solve_from_the_last_answer_takes_a_few_gradients(method):
    arguments = portfolio()
    cold = minimize(**arguments, method=method)
    again = minimize(**arguments | {"x0": cold.x}, method=method)
    assert again.success and again.nit <= 2 and again.nfev <= 6 * 13 < cold.nfev
    assert again.fun == pytest.approx(cold.fun, rel=1e-8)


def test_without_near_start_the_barrier_moves_away_from_the_answer():
    arguments = portfolio()
    arguments["x0"] = minimize(**arguments, method=IPTR).x
    options = {"history": True}
    near = minimize(**arguments, method=IPTR, options=options)
    away = minimize(**arguments, method=IPTR, options=options | without(IPTR, "near_start"))
    assert near.nit < away.nit and "barrier_parameter" in away


def test_conjugate_updates_learn_a_quadratic_in_n_steps():
    hessian, steps = quadratic(6), np.random.default_rng(1).normal(size=(6, 6))
    errors = []
    for conjugate in (True, False):
        model = BFGS(6, conjugate=conjugate)
        for step in steps:
            model.update(step, hessian @ step)
        errors.append(np.abs(model.matrix - hessian).max())
    assert errors[0] < 1e-8 and errors[1] > 0.1


@pytest.mark.parametrize("method", [IPTR, NMSQP])
def test_conjugate_updates_save_iterations(method):
    hessian = quadratic(10)
    runs = [
        minimize(
            lambda x: (x - 1) @ hessian @ (x - 1), np.zeros(10), method=method, options=options
        )
        for options in ({}, without(method, "conjugate_updates"))
    ]
    assert runs[0].success and runs[0].nit <= 15 < runs[1].nit


@pytest.mark.parametrize("method", [IPTR, NMSQP])
def test_a_separable_problem_needs_few_gradients(method):
    weights = np.geomspace(1, 100, 30)
    arguments = {"fun": lambda w: weights @ np.cosh(w), "x0": np.zeros(30), "constraints": BUDGET}
    own, plain = (
        minimize(**arguments, method=method, options=options | {"trace": False})
        for options in ({}, without(method, "measured_start"))
    )
    assert own.success and own.fun == pytest.approx(plain.fun) and 2 * own.nfev < plain.nfev


def test_a_smooth_solve_pays_for_little_but_its_gradients(solve):
    res = solve(**HS[71].arguments(0))
    assert res.success and res.nfev <= 5 * (res.nit + 2) + 8


def test_a_given_tolerance_is_followed(solve):
    def error(res):
        return np.abs(np.sinh(res.x - 1) + res.x[::-1] / 10).max()

    def fun(x):
        return np.sum(np.cosh(x - 1)) + x @ x[::-1] / 20

    loose, usual, tight = (solve(fun, [3.0, -2.0, 0.0], tol=tol) for tol in (1e-2, None, 1e-9))
    assert loose.success and tight.success and loose.nfev < usual.nfev <= tight.nfev
    assert error(loose) < 1e-2 and error(tight) < 2e-7
