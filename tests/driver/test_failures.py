import numpy as np
import pytest
from problems import HS, circles, derivative
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

from yabe_opt import IPTR
from yabe_opt.problem import calls


def members(res):
    return {(entry.constraint, entry.row) for entry in res.conflict}


def test_a_linear_conflict_is_named_without_the_constraints_that_play_no_part(solve):
    constraints = [
        LinearConstraint([[0, 0, 1], [1, 1, 0]], [1, 5], np.inf),
        LinearConstraint([[0, 1, 1], [1, 0, 0]], -np.inf, [90, 1]),
    ]
    res = solve(
        lambda x: x @ x, np.zeros(3), bounds=[(0, 9), (0, 2), (0, 9)], constraints=constraints
    )
    assert (res.status, res.success) == (4, False)
    assert members(res) == {(0, 1), (1, 1), (None, 1)}
    assert res.conflict[-1].side == "upper" and res.conflict[0].violation == pytest.approx(
        1, abs=1e-3
    )
    assert "constraints[0] row 1, constraints[1] row 1, the upper bound on x[1]" in res.message
    assert "local" not in res.message.lower()
    np.testing.assert_allclose(res.x[:2], [2, 2], atol=1e-3)


def test_a_nonlinear_conflict_is_called_local(solve):
    discs = [{"type": "ineq", "fun": lambda x, a=a, r=r: r - (x[0] - a) ** 2 - x[1] ** 2}
             for a, r in ((0, 1), (1, 50), (3, 1))]  # fmt: skip
    res = solve(lambda x: x[0] + x[1] ** 2, [1.0, 1.0], constraints=discs)
    assert res.status == 4 and members(res) == {(0, 0), (2, 0)} and "local" in res.message
    np.testing.assert_allclose(res.x, [1.5, 0], atol=1e-3)
    assert res.constr_violation == pytest.approx(1.25, abs=1e-2)


def test_of_two_conflicts_one_is_named(solve):
    rows = LinearConstraint(
        [[1, 0], [0, 1], [1, 0], [0, 1]], [1, 5, -np.inf, -np.inf], [np.inf, np.inf, 0, 0]
    )
    res = solve(np.sum, [0.0, 0.0], constraints=rows)
    assert members(res) in ({(0, 0), (0, 2)}, {(0, 1), (0, 3)})


@pytest.mark.parametrize(
    ("fun", "bounds", "expected"),
    [
        (lambda x: -1 - x[0] ** 2, None, {(0, 0)}),
        (lambda x: x[0] - 3, [(1, 1), (0, 1)], {(0, 0), (None, 0)}),
        (lambda x: x[0] - 3, [(1, 1), (0, 0)], {(0, 0), (None, 0)}),
    ],
)
def test_conflicts_of_one_constraint(solve, fun, bounds, expected):
    row = {"type": "ineq", "fun": fun, "jac": lambda x: derivative(fun, x)}
    res = solve(lambda x: x @ x, [1.0, 0.0], bounds=bounds, constraints=row)
    assert res.status == 4 and members(res) == expected


def test_a_conflict_among_thousands_of_constraints():
    arguments, best = circles(2000)
    pair = sparse.csr_array(([1.0, 1.0], ([0, 0], [14, 15])), (1, best.size))
    arguments["constraints"].append(LinearConstraint(pair, 2, np.inf))
    res = minimize(**arguments, method=IPTR)
    assert res.status == 4 and members(res) == {(0, 7), (1, 0)}


def test_the_variables_that_run_away_are_named(solve):
    res = solve(
        lambda x: x[0] - x[2] + (x[1] - 1) ** 2, np.zeros(3),
        constraints=LinearConstraint([1, 0, 1], 1, 1),
    )  # fmt: skip
    assert (res.status, res.runaway) == (10, [0, 2])
    assert "x[0] (falling), x[2] (rising)" in res.message


def test_a_run_to_infinity_along_a_curve():
    parabola = {"type": "eq", "fun": lambda x: x[0] - x[1] ** 2}
    res = minimize(lambda x: -x[0], [1.0, 1.0], constraints=parabola, method=IPTR)
    assert res.status == 10 and 0 in res.runaway


@pytest.mark.parametrize("derivatives", [0, 2])
@pytest.mark.parametrize(("option", "status"), [("maxiter", 9), ("maxfev", 12)])
@pytest.mark.parametrize("limit", [1, 4, 9])
def test_a_limit_returns_the_best_point_and_can_be_resumed(
    solve, derivatives, option, status, limit
):
    arguments, values = HS[1].arguments(derivatives), []

    def callback(intermediate_result):
        values.append(intermediate_result.fun)

    res = solve(**arguments, callback=callback, options={option: limit})
    assert (res.status, res.success) == (status, False) and option in res.message
    assert res["nit" if option == "maxiter" else "nfev"] == limit
    assert res.fun == HS[1].f(res.x) <= min(values, default=np.inf)
    assert solve(**arguments, options={"warm_start": res}).success


def test_the_time_limit(solve, monkeypatch):
    now = [0.0]

    def slow(x):
        now[0] += 1
        return rosen(x)

    monkeypatch.setattr(calls, "perf_counter", lambda: now[0])
    res = solve(slow, [-1.2, 1], options={"maxtime": 10})
    assert res.status == 11 and "maxtime" in res.message and now[0] == 11


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ({"fun": lambda x: np.nan}, "fun"),
        ({"fun": lambda x: (-float(x[0])) ** 0.5}, "fun"),
        ({"constraints": {"type": "eq", "fun": lambda x: np.inf}}, "constraints[0]"),
        ({"jac": lambda x: x * np.nan}, "the derivative of fun"),
    ],
)
def test_not_evaluable_at_the_start(solve, arguments, culprit):
    res = solve(**{"fun": rosen, "x0": [1.0, 2.0]} | arguments)
    assert res.status == 13 and f"{culprit} is NaN or inf" in res.message
    assert res.x.tolist() == [1, 2]


def test_a_start_of_tiny_numbers_is_no_excuse_for_a_false_success(solve):
    n = 40
    pairs = LinearConstraint(np.eye(n)[::2] - np.eye(n)[1::2], 0, 0)
    res = solve(
        lambda x: np.sum((x - 1) ** 2), np.r_[np.full(n - 6, 1e-30), np.ones(6) * 3],
        jac=lambda x: 2 * (x - 1), constraints=pairs,
    )  # fmt: skip
    assert res.success and res.fun < 1e-10


def test_a_start_where_only_the_bound_is_undefined(solve):
    res = solve(lambda x: x[0] + 1 / x[0] if x[0] else np.inf, [0.0], bounds=Bounds(0, 9))
    assert res.success and res.x == pytest.approx([1.0], abs=1e-5)


def test_a_kink_stalls_at_its_minimum_without_blaming_the_gradient(solve):
    res = solve(
        lambda x: abs(x[0] - 0.3) + 0.1 * x[0], [1.0], jac=lambda x: np.where(x > 0.3, 1.1, -0.9)
    )
    assert res.status == 8 and res.message.startswith("Stalled")
    assert res.x == pytest.approx([0.3], abs=1e-6)


@pytest.mark.parametrize("wrong", [lambda x: -rosen_der(x), lambda x: rosen_der(x) + [0, 3]])
def test_a_stall_points_at_a_wrong_gradient(solve, wrong):
    res = solve(rosen, [-1.2, 1.0], jac=wrong)
    assert not res.success and "jac disagrees with finite differences" in res.message


def test_a_stall_points_at_a_wrong_jacobian(solve):
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: -2 * x}
    res = solve(rosen, [-1.2, 1.0], jac=rosen_der, constraints=circle)
    assert not res.success and 'constraints[0]["jac"] disagrees' in res.message
