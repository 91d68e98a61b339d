"""`hess_inv`, against inverses that are known."""

import numpy as np
import pytest
from problems import HS, derivative, second_derivative
from scipy import stats
from scipy.linalg import hilbert, null_space
from scipy.optimize import OptimizeWarning, minimize

from yabe_opt import IPTR

ASKED = {"hess_inv": True}


def on_free_directions(hessian, normals):
    basis = null_space(np.atleast_2d(normals))
    return basis @ np.linalg.inv(basis.T @ hessian @ basis) @ basis.T


def agrees(ours, true):
    sizes = np.sqrt(np.diag(true))
    return np.all(np.abs(ours - true) <= 1e-3 * np.outer(sizes, sizes) + 1e-12 * sizes.max() ** 2)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_curved_constraints_and_a_bound(solve, derivatives):
    problem = HS[71]
    res = solve(**problem.arguments(derivatives), options=ASKED)
    hessian = second_derivative(
        lambda x: derivative(problem.f, x) + res.v[0] @ derivative(problem.rows, x), res.x
    )
    normals = np.vstack([derivative(problem.rows, res.x), np.eye(1, 4)])
    assert agrees(res.hess_inv, on_free_directions(hessian, normals)) and not res.hess_inv[0].any()


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
def test_a_normal_likelihood_in_any_unit(unit):
    data = unit * np.random.default_rng(0).normal(3, 2, 5000)
    res = minimize(
        lambda p: -stats.norm.logpdf(data, *p).sum(), [unit, unit], method=IPTR,
        bounds=[(None, None), (1e-3 * unit, None)], options=ASKED,
    )  # fmt: skip
    assert agrees(res.hess_inv, np.diag([1, 0.5]) * data.var() / data.size)


@pytest.mark.parametrize("n", [4, 20])  # differenced, and traced
def test_multinomial_shares(solve, n):
    counts = np.geomspace(5, 900, n)
    res = solve(
        lambda p: -counts @ np.log(p), np.full(n, 1 / n), bounds=[(1e-9, 1)] * n,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1}, options=ASKED,
    )  # fmt: skip
    shares = counts / counts.sum()
    assert agrees(res.hess_inv, (np.diag(shares) - np.outer(shares, shares)) / counts.sum())


def test_ill_conditioning_costs_no_digits():
    matrix = hilbert(5)
    res = minimize(lambda x: 1 + x @ matrix @ x / 2, np.ones(5), method=IPTR, options=ASKED)
    assert agrees(res.hess_inv, np.linalg.inv(matrix))


def test_fixed_variables_inactive_constraints_and_repeated_ones():
    same = {"type": "eq", "fun": lambda x: x[1] - x[2]}
    res = minimize(
        lambda x: np.sum(np.cosh(x - 1)), [0.0, 2.0, 2.0, 0.5], method=IPTR,
        bounds=[(0, 0), (None, None), (None, None), (-5, 5)], options=ASKED,
        constraints=[same, same, {"type": "ineq", "fun": lambda x: 9 - x @ x}],
    )  # fmt: skip
    assert agrees(res.hess_inv, on_free_directions(np.eye(4), [[1, 0, 0, 0], [0, 1, -1, 0]]))


def test_at_a_vertex_it_is_zero():
    res = minimize(np.sum, [0.5, 0.5], method=IPTR, bounds=[(0, 1)] * 2, options=ASKED)
    assert res.hess_inv.shape == (2, 2) and not res.hess_inv.any()


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1 + (x[0] + x[1] - 1) ** 2,
        lambda x: 1 + x[0] ** 2,
        lambda x: np.abs(x - 0.3).sum(),
    ],
)
def test_without_an_inverse_it_is_nan_with_a_warning(fun):
    with pytest.warns(OptimizeWarning, match="hess_inv is NaN, since the Hessian is singular"):
        res = minimize(fun, [1.0, 2.0], method=IPTR, options=ASKED)
    assert res.success and np.isnan(res.hess_inv).all()


def test_it_keeps_to_maxfev():
    arguments = {"fun": lambda x: np.sum(np.cosh(x)), "x0": np.ones(6), "method": IPTR}
    plain = minimize(**arguments)
    with pytest.warns(OptimizeWarning, match="maxfev"):
        res = minimize(**arguments, options=ASKED | {"maxfev": plain.nfev + 5})
    assert res.success and res.nfev == plain.nfev + 5 and "hess_inv" not in plain


def test_after_a_failure_it_is_nan():
    res = minimize(**HS[1].arguments(), method=IPTR, options=ASKED | {"maxiter": 1})
    assert not res.success and np.isnan(res.hess_inv).all()


def test_too_many_variables_are_refused_at_once():
    with pytest.raises(ValueError, match='"hess_inv".*at most 2000'):
        minimize(lambda x: 1 / 0, np.ones(2001), method=IPTR, options=ASKED)
