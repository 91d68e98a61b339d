"""Ways to spend less on slopes and curvature: each has a case that costs more without it."""

import numpy as np
import pytest
from problems import HS
from scipy.ndimage import uniform_filter
from scipy.optimize import minimize

from yabe_opt import IPTR, NMSQP, SSBSQP
from yabe_opt.derivatives.differences.sparsity import has_many_partners
from yabe_opt.methods.iptr.crossover import Crossover
from yabe_opt.methods.method import Step

UNTRACED = {"trace": False}


def with_and_without(method, name, **arguments):
    return [
        minimize(**arguments, method=method, options=UNTRACED | {"safeguards": kept})
        for kept in ("all", set(method.safeguards) - {name})
    ]


def mostly_held(by, n=24):
    """A coupled bowl, with two thirds of its directions held by bounds or by linear rows."""
    rng, held = np.random.default_rng(0), 2 * n // 3
    mix = np.eye(n) + rng.normal(size=(n, n)) / n**0.5 / 2
    normals = np.eye(n)[:held] if by == "bounds" else rng.normal(size=(held, n)) / n**0.5
    pull = normals.sum(axis=0)
    limits = {"constraints": {"type": "ineq", "fun": lambda x: normals @ x}}
    if by == "bounds":
        limits = {"bounds": [(0, None)] * held + [(None, None)] * (n - held)}
    arguments = {"fun": lambda x: np.sum(np.cosh(mix @ x)) + pull @ x, "x0": np.full(n, 0.5)}
    return arguments | limits, lambda x: mix.T @ np.sinh(mix @ x) + pull


@pytest.mark.parametrize("by", ["bounds", "rows"])
@pytest.mark.parametrize("method", [IPTR, NMSQP, SSBSQP])
def test_the_gradient_at_an_answer_is_whole(method, by):
    arguments, gradient = mostly_held(by)
    own = minimize(**arguments, method=method, options=UNTRACED)
    assert own.success and own.x == pytest.approx(0, abs=1e-4)
    assert own.jac == pytest.approx(gradient(own.x), abs=1e-5)


def test_a_solve_that_stops_early_reports_whole_gradients():
    arguments, gradient = mostly_held("bounds")
    res = minimize(**arguments, method=NMSQP, options=UNTRACED | {"maxiter": 6})
    assert not res.success and res.jac == pytest.approx(gradient(res.x), abs=1e-5)


@pytest.mark.parametrize("derivatives", [0, 1])
def test_the_crossover_saves_iterations_and_ends_on_the_bounds(derivatives):
    own, plain = with_and_without(IPTR, "crossover", **HS[21].arguments(derivatives))
    assert own.success and own.nit < plain.nit and own.x[0] - 2 < 1e-12 < plain.x[0] - 2


def test_the_barrier_takes_over_from_a_crossover_that_fails(monkeypatch):
    steps = iter([Crossover.step])
    monkeypatch.setattr(Crossover, "step", lambda self: next(steps, lambda _: Step.BLOCKED)(self))
    res = minimize(**HS[71].arguments(0), method=IPTR, options={"history": True})
    rules = [row.rule for row in res.history]
    assert res.success and set(rules[rules.index("crossover") :]) - {"crossover", "move_inside"}


@pytest.mark.parametrize("derivatives", [0, 1])
def test_a_start_beside_the_answer_stays_there(derivatives):
    arguments = HS[64].arguments(derivatives)
    arguments["x0"] = minimize(**arguments, method=IPTR).x * 1.0001
    own, plain = with_and_without(IPTR, "near_start", **arguments)
    assert own.success and own.nit < plain.nit


def test_a_start_on_the_bounds_is_differenced_once():
    res = minimize(
        lambda x: np.sum((x - 3) ** 2) + x.sum() ** 2 / 99, np.zeros(9), bounds=[(0, 9)] * 9,
        method=IPTR, options={"history": True},
    )  # fmt: skip
    assert res.success and res.history[0].nfev < 3 * 9  # two values for each variable


def auto_over_bfgs(fun, x0, **more):
    auto, bfgs = (
        minimize(fun, x0, method=IPTR, options=UNTRACED | {"hessian": h, "history": True}, **more)
        for h in ("auto", "bfgs")
    )
    assert auto.success and auto.fun == pytest.approx(bfgs.fun, rel=1e-6, abs=1e-9)
    return auto.nfev / bfgs.nfev, auto.history[1].nfev / bfgs.history[1].nfev


@pytest.mark.parametrize("coupling", [0.0, 0.01])
def test_terms_that_couple_only_later_do_not_make_auto_dear(coupling):
    """The Hessian at x0 is diagonal, or else tridiagonal; it is dense once the battery is flat."""
    price = 0.2 + 0.1 * np.sin(np.arange(60) / 8)

    def cost(x):
        short = np.minimum(4 + x.cumsum() * 0.5, 0)
        return price @ x + 0.01 * x @ x + short @ short + coupling * np.sum(np.diff(x) ** 2)

    assert auto_over_bfgs(cost, np.zeros(60), bounds=[(-0.9, 0.9)] * 60)[0] < 1.6


def test_battery_schedule():
    load = np.random.default_rng(0).uniform(1, 2, 96)
    price = 0.2 + 0.1 * np.sin(np.arange(96) / 8)

    def cost(x):
        short = np.minimum(4 + x.cumsum() * 0.5, 0)
        return price @ (load + x) + 0.01 * x @ x + short @ short

    given = {"fun": cost, "x0": np.zeros(96), "bounds": [(-0.9, 0.9)] * 96}
    res = minimize(**given, method=IPTR, options={"trace": False})
    peer = minimize(**given, method="SLSQP", options={"ftol": 1e-10, "maxiter": 999})
    assert res.success and res.fun <= (1 + 1e-6) * peer.fun and res.nfev <= 1.5 * peer.nfev


def test_a_wide_stencil_is_recognised_before_it_is_searched():
    image = uniform_filter(np.random.default_rng(0).random((12, 12)), 3)

    def misfit(x):
        return np.sum((uniform_filter(x.reshape(12, 12), 3) - image) ** 2) + 0.01 * x @ x

    in_all, at_first = auto_over_bfgs(misfit, np.full(144, 0.5))
    assert in_all < 2 and at_first < 2


@pytest.mark.parametrize(("width", "many"), [(1, False), (4, False), (5, True), (50, True)])
def test_partners_are_counted_by_bisection(width, many):
    def interact(tests):
        return [second[0] - first[-1] <= width for first, second in tests]

    assert has_many_partners(interact, 100, 8) == many
