"""SLSQP's unwritten contract: simulators store a run in `fun`, and read it elsewhere."""

import numpy as np
import pytest
from problems import HS
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

from yabe_opt import IPTR


class Log:
    """Notes each call that comes before one of those it should follow."""

    def __init__(self):
        self.last, self.early = {}, []

    def wrap(self, name, function, *after):
        def call(x, *more):
            self.early += [(name, n) for n in after if not np.array_equal(self.last.get(n), x)]
            self.last[name] = np.array(x)
            return function(x, *more)

        return call


@pytest.mark.parametrize("hessian", ["auto", "differences"])
@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("number", [14, 39, 71, 106])
def test_each_call_follows_those_that_it_may_read(solve, method, number, derivatives, hessian):
    arguments, log = HS[number].arguments(derivatives), Log()
    rows, own = arguments["constraints"][0], {}
    arguments["fun"] = log.wrap("fun", arguments["fun"])
    if derivatives > 0:
        arguments["jac"] = log.wrap("jac", arguments["jac"], "fun")
        own["jac"] = log.wrap("rows.jac", rows.jac, "fun", "jac", "rows")
    if derivatives > 1:
        arguments["hess"] = log.wrap("hess", arguments["hess"], "fun")
        own["hess"] = log.wrap("rows.hess", rows.hess, "fun", "jac")
    fun = log.wrap("rows", rows.fun, "fun")
    arguments["constraints"] = NonlinearConstraint(fun, rows.lb, rows.ub, **own)
    options = {} if method.__name__ == "SSBSQP" else {"hessian": hessian}
    res = solve(**arguments, options=options)
    assert res.success and not log.early
    assert not derivatives or np.array_equal(log.last["fun"], res.x)


@pytest.mark.parametrize("n", [3, 60])
@pytest.mark.parametrize("gradient", [False, True])
def test_differenced_constraints_may_read_the_objectives_run(solve, n, gradient):
    run = {}

    def cost(x):
        run["room"] = 1 - x**2
        return np.sum((x - 2) ** 2)

    jac = (lambda x: 2 * (x - 2)) if gradient else None
    res = solve(
        cost, np.zeros(n), jac=jac, constraints={"type": "ineq", "fun": lambda x: run["room"]}
    )
    assert res.success and res.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("options", [{"maxiter": 3}, {"tol": 1e-3}])
def test_the_model_is_left_at_the_answer_however_the_solve_ends(solve, options):
    log = Log()
    res = solve(log.wrap("fun", rosen), [-1.2, 1.0], jac=rosen_der, options=options)
    assert np.array_equal(log.last["fun"], res.x)


def test_each_field_has_the_type_that_slsqp_gives_it(solve):
    arguments = {"fun": rosen, "x0": [0.0, 0.0], "constraints": {"type": "eq", "fun": np.sum}}
    ours, theirs = solve(**arguments), minimize(**arguments, method="SLSQP")
    theirs.success = bool(theirs.success)  # before scipy 1.16 it was numpy's
    for name, value in theirs.items():
        assert isinstance(ours[name], type(value)), name
        assert getattr(ours[name], "dtype", None) == getattr(value, "dtype", None), name


@pytest.mark.parametrize("n", [2, 150])
@pytest.mark.parametrize("seed", range(4))
def test_iptr_ends_inside_curved_inequalities(seed, n):
    wish = np.random.default_rng(seed).uniform(2, 9, n)
    rows = [lambda x: 1.7 - x @ x, lambda x: 0.3 - x[0] * x[1]]
    constraints = [{"type": "ineq", "fun": row} for row in rows]
    res = minimize(
        lambda x: np.sum((x - wish) ** 2), np.zeros(n), method=IPTR, constraints=constraints
    )
    assert res.success and 0 <= min(row(res.x) for row in rows) < 1e-6


@pytest.mark.parametrize("start", [[0.9, 0.9], [0.96632, 0.93367], [0.0, 0.0]])
@pytest.mark.parametrize("kept", [False, True])
def test_without_jac_a_stateful_model_is_left_beside_the_answer(solve, start, kept):
    called = []

    def fun(x):
        called.append(x.copy())
        return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2

    budget = NonlinearConstraint(np.sum, -np.inf, 1.9, keep_feasible=kept)
    res = solve(fun, start, constraints=budget)
    assert res.success
    np.testing.assert_allclose(called[-1], res.x, atol=2e-5)
