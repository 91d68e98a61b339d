import tracemalloc

import numpy as np
import pytest
from problems import HS, MARATOS, Known, Recorded, circles
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from benchmarks.draws import Draw, families
from yabe_opt import IPTR
from yabe_opt.methods.iptr.trust_region import Blend


def history(problem, **options):
    res = minimize(**problem.arguments(), method=IPTR, options={"history": True, **options})
    assert res.success
    return res.history


@pytest.mark.parametrize("update", ["adaptive", "monotone"])
@pytest.mark.parametrize("number", [14, 37, 71])
def test_the_tail_is_superlinear(number, update):
    rows = history(HS[number], barrier_update=update, tol=1e-11)
    residuals = np.array([row.kkt_residual for row in rows])
    tail = residuals[(residuals < 0.1) & (residuals > 1e-10)]
    orders = np.log(tail[1:]) / np.log(tail[:-1])
    assert 2 <= len(tail) <= 6 and orders[-2:].min() > 1.25


def test_the_maratos_example_takes_unit_steps():
    assert all(row.step_length == 1 for row in history(MARATOS)[1:])


def test_the_monotone_rule_never_raises_mu():
    mu = [row.barrier_parameter for row in history(HS[71], barrier_update="monotone")]
    assert mu == sorted(mu, reverse=True) and mu[-1] < 1e-8


def test_waechter_biegler_example(solve):
    problem = Known(
        lambda x: x[0], [-2, 3, 1], 1.0,
        lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], bounds=([-np.inf, 0, 0], np.inf),
    )  # fmt: skip
    res = solve(**problem.arguments())
    assert res.success
    np.testing.assert_allclose(res.x, [1, 0, 0.5], atol=1e-7)


def test_a_blend_gains_half_as_much_as_steepest_descent(monkeypatch):
    gains, step = [], Blend.step

    def watched(self, longest, rho):
        direction, alpha = step(self, longest, rho)
        cauchy, length = self.along(1.0, longest, rho)
        assert alpha <= longest(direction)
        gains.append((direction.model(alpha, rho), cauchy.model(length, rho)))
        return direction, alpha

    monkeypatch.setattr(Blend, "step", watched)
    # Far from 0 the curvature vanishes, and Newton's step is far too long.
    problem = Known(lambda x: np.sqrt(1 + x[0] ** 2) + np.sqrt(1 + x[1] ** 2) - 1, [20, -9], 1.0)
    assert history(problem)[-1].fun == pytest.approx(1.0)
    assert gains and all(ours <= 0.5 * cauchy < 0 for ours, cauchy in gains)


def test_the_bounds_themselves_are_never_touched():
    fun = Recorded(lambda x: x @ np.log(x) + 40 * x[0])
    res = minimize(fun, [0.0, 1.0], method=IPTR, bounds=[(0, 1)] * 2)
    assert res.success and np.min(fun.points) > 0
    np.testing.assert_allclose(res.x, [0, 1 / np.e], atol=1e-6)


def test_a_weakly_active_bound_is_met_exactly():
    res = minimize(
        lambda x: x @ x, [2, 3], jac=lambda x: 2 * x, hess=lambda x: 2 * np.eye(2),
        bounds=Bounds([1, 0], np.inf), method=IPTR,
    )  # fmt: skip
    np.testing.assert_allclose(res.x, [1, 0], atol=1e-12)


@pytest.mark.parametrize("far", [1e10, 1e20, 1e300])
def test_distant_bounds_change_nothing(solve, far):
    problem = HS[7]
    res = solve(**problem.arguments() | {"bounds": Bounds(-far, far)})
    assert res.success and res.fun == pytest.approx(problem.best)


def test_a_dense_constraint_keeps_the_path_sparse():
    arguments, best = circles(10_000)
    arguments["constraints"].append(LinearConstraint(np.ones(best.size), -np.inf, best.sum() + 1))
    tracemalloc.start()
    try:
        res = minimize(**arguments, method=IPTR)
        largest = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert res.success and np.abs(res.x - best).max() < 1e-7
    assert largest < 0.05 * 8 * best.size * 10_000  # a twentieth of one dense Jacobian


def test_patterns_may_change_between_calls(solve):
    n = 200
    wish = np.linspace(-1, 2, n)

    def jacobian(x):  # rows vanish where x <= 0
        return sparse.csr_array(np.diag(3 * np.maximum(x, 0) ** 2))

    cubes = NonlinearConstraint(
        lambda x: np.maximum(x, 0) ** 3, -np.inf, 1, jac=jacobian,
        hess=lambda x, v: sparse.csr_array(np.diag(6 * v * np.maximum(x, 0))),
    )  # fmt: skip
    res = solve(
        lambda x: np.sum((x - wish) ** 2), np.full(n, -0.5), jac=lambda x: 2 * (x - wish),
        hess=lambda x: 2 * sparse.eye_array(n), constraints=cubes,
    )  # fmt: skip
    assert res.success
    np.testing.assert_allclose(res.x, np.minimum(wish, 1), atol=1e-5)


def test_dependent_constraints_on_the_sparse_path():
    arguments, best = circles(300)
    arguments["constraints"] *= 2
    res = minimize(**arguments, method=IPTR)
    assert res.success and np.abs(res.x - best).max() < 1e-7


def test_a_repeated_constraint_with_exact_derivatives_leaves_no_false_pivot():
    draw = Draw(families.allocation, 2014)
    options = {"trace": True, "hessian": "differences"}
    res = minimize(**draw.arguments(), method=IPTR, options=options)
    assert draw.verdict(res) == "solved" and res.nit < 20
