import pickle
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from problems import HS, Recorded, circles
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from yabe_opt import IPTR, check_derivatives, explain, plot, sensitivity


def test_explain_lists_active_limits_prices_and_time(solve):
    text = explain(solve(**HS[71].arguments()))
    for part in ("constraints[0] row 0", ">= 25", "shadow price 0.5522", "== 40", "price -0.1614"):
        assert part in text
    assert "x[0]" in text and "x[1]" not in text and "in your functions" in text


def test_explain_takes_failures_and_long_results_but_not_foreign_ones():
    assert "failure, status 13" in explain(minimize(lambda x: np.nan, [1.0], method=IPTR))
    assert "and 80 more" in explain(minimize(**circles(100)[0], method=IPTR))
    with pytest.raises(TypeError, match="res must be"):
        explain(minimize(rosen, [1.0, 2.0]))


@pytest.mark.parametrize("number", HS)
def test_right_derivatives_pass(number):
    report = check_derivatives(**HS[number].arguments(), method=IPTR)
    assert report.ok and len(report.checks) == (4 if HS[number].c else 2)


@pytest.mark.parametrize("pairs", [3, 20_000])
@pytest.mark.parametrize("name", ["jac", "hess", "constraints[0].jac", "constraints[0].hess"])
def test_one_wrong_entry_is_found_at_little_cost(pairs, name):
    arguments, _ = circles(pairs)
    fun = arguments["fun"]
    owner = vars(arguments["constraints"][0]) if "." in name else arguments
    key, index = name.split(".")[-1], (4,) if name == "jac" else (1, 4)
    right, calls = owner[key], []

    def wrong(*inputs):
        value = right(*inputs)
        if name == "jac":
            return value + 0.5 * (np.arange(value.size) == 4)
        return value + sparse.coo_array(([0.5], ([1], [4])), value.shape)

    def counted(x):
        calls.append(None)
        return fun(x)

    owner[key] = wrong
    report = check_derivatives(**arguments | {"fun": counted})
    (failed,) = [check for check in report.checks if not check.ok]
    entry = failed.worst[0]
    assert not report.ok and failed.name == name and entry.index == index
    assert entry.given - entry.estimate == pytest.approx(0.5, abs=1e-3)
    assert f"{name}: WRONG" in str(report) and len(calls) < 500


def test_an_error_that_vanishes_at_x0_is_found():
    assert not check_derivatives(lambda x: x @ x, [0.0, 0.0], jac=lambda x: 3 * x).ok


def test_the_check_stays_in_bounds_and_takes_every_form():
    fun = Recorded(lambda x, a: (a * np.sum(x**3), 3 * a * x**2))
    arguments = {"x0": [0.0, 1.0], "args": (2,), "jac": True, "bounds": [(0, 1)] * 2}
    assert check_derivatives(fun, hessp=lambda x, p, a: 6 * a * x * p, **arguments).ok
    assert not check_derivatives(fun, hessp=lambda x, p, a: 5 * a * x * p, **arguments).ok
    assert np.min(fun.points) >= 0 and np.max(fun.points) <= 1
    assert check_derivatives(rosen, [1.0, 2.0]).checks == []


def parametric(p):
    return {
        "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + p[0] * x[2] + (x[4] - x[1]) ** 2,
        "bounds": Bounds([p[1], 1, 1, 1, p[4]], [5, 5, 5, 5, p[4]]),
        "constraints": [
            NonlinearConstraint(lambda x: np.prod(x[:4]), p[2], np.inf),
            {"type": "eq", "fun": lambda x: x[:4] @ x[:4] * p[3] - 40},
            LinearConstraint(np.ones(5), -np.inf, 99 * p[0]),
        ],
    }


def test_sensitivity_agrees_with_solving_again(solve):
    p, x0 = np.array([1.0, 1.0, 25.0, 1.0, 4.5]), [1, 5, 5, 1, 4.5]
    found = sensitivity(solve(x0=x0, **parametric(p)), parametric, p)
    assert found.ok and found.dx.shape == (5, 5)
    for k, step in enumerate(1e-3 * np.eye(5)):
        after, before = (solve(x0=x0, tol=1e-9, **parametric(p + s)) for s in (step, -step))
        np.testing.assert_allclose(found.dx[:, k], (after.x - before.x) / 2e-3, atol=1e-3)
        assert found.df[k] == pytest.approx((after.fun - before.fun) / 2e-3, abs=1e-4)


def test_sensitivity_on_the_sparse_path_with_one_parameter():
    def problem(radius):
        arguments = circles(3000)[0]
        arguments["constraints"][0].lb = arguments["constraints"][0].ub = radius**2
        return arguments

    res = minimize(**problem(1.0), method=IPTR)
    found = sensitivity(res, problem, 1.0)
    np.testing.assert_allclose(found.dx, res.x, atol=1e-6)
    assert found.df == pytest.approx(-2 * 3000)


@pytest.mark.parametrize(
    ("extra", "reason", "value_exists"),
    [
        ({"bounds": [(1, None), (None, None)]}, "the bound on x[0] is weakly active", True),
        ({"constraints": [LinearConstraint([0, 1], 3, np.inf)] * 2}, "dependent", False),
        ({"fun": lambda x: (x[0] + x[1]) ** 2}, "flat", True),
    ],
)
def test_sensitivity_says_when_it_does_not_exist(solve, extra, reason, value_exists):
    def problem(p):
        return {"fun": lambda x: (x[0] - p) ** 2 + x[1] ** 2} | extra

    found = sensitivity(solve(x0=[3.0, 5.0], **problem(1.0)), problem, 1.0)
    assert not found.ok and reason in found.message and np.isnan(found.dx).all()
    assert np.isfinite(found.df) == value_exists


def test_sensitivity_refuses_a_result_of_another_problem():
    def problem(p):
        return {"fun": lambda x: (x[0] - p) ** 2}

    res = minimize(x0=[0.0], method=IPTR, **problem(1.0))
    with pytest.raises(ValueError, match="res must be a solution of problem"):
        sensitivity(res, problem, 2.0)
    with pytest.raises(TypeError, match='problem must return a dict with the key "fun"'):
        sensitivity(res, lambda p: p, 1.0)


def test_the_history_is_kept_only_on_request_and_is_what_plot_draws(solve):
    plain = solve(**HS[71].arguments())
    res = solve(**HS[71].arguments(), options={"history": True})
    assert [row.nit for row in res.history] == list(range(res.nit + 1))
    assert res.history[-1].fun == res.fun == plain.fun and "history" not in plain
    figure = plot(res)
    for panel, name in zip(figure.axes, ("fun", "constr_violation", "kkt_residual"), strict=True):
        assert panel.lines[0].get_ydata().tolist() == [row[name] for row in res.history]
    figure.canvas.draw()
    pyplot.close(figure)
    with pytest.raises(ValueError, match='"history": True'):
        plot(plain)


def test_plot_without_matplotlib_names_the_extra(monkeypatch):
    res = minimize(rosen, [0.0, 0.0], jac=rosen_der, method=IPTR, options={"history": True})
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match='"plot" extra'):
        plot(res)


def test_the_progress_bar_fills(solve, capsys):
    res = solve(**HS[71].arguments(), options={"progress": True})
    shown = capsys.readouterr().err
    assert f"{res.method}: 100%" in shown and f"iteration {res.nit}," in shown


@pytest.mark.parametrize("side", [3, 12])  # dense, and sparse
def test_the_report_names_redundant_equalities(solve, side):
    rows = [
        {"type": "ineq", "fun": lambda x: 99 - x[0]},
        *({"type": "eq", "fun": lambda x, k=k: x.reshape(side, side).sum(k) - 1} for k in (0, 1)),
    ]
    arguments = {"fun": lambda x: np.sum(np.cosh(x)), "x0": np.linspace(0, 1, side**2)}
    text = explain(pickle.loads(pickle.dumps(solve(**arguments, constraints=rows))))
    assert f"Redundant equalities: constraints[2] row {side - 1}." in text
    assert "Redundant" not in explain(solve(**arguments, constraints=rows[:2]))
