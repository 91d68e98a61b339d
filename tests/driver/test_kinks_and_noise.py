import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog, minimize

from yabe_opt import IPTR, NMSQP


def regression(seed, n=3, rows=25):
    random = np.random.default_rng(seed)
    a = random.normal(size=(rows, n))
    return a, a @ random.normal(size=n) + random.laplace(size=rows)


@pytest.mark.parametrize("method", [IPTR, NMSQP])
@pytest.mark.parametrize("seed", range(5))
def test_least_absolute_deviations(method, seed):
    a, b = regression(seed)
    best = -linprog(b, A_eq=a.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun
    res = minimize(lambda x: np.abs(a @ x - b).sum(), np.zeros(3), method=method)
    assert res.success and "kink" in res.message and res.fun == pytest.approx(best, rel=1e-4)
    assert res.nfev < 500


@pytest.mark.parametrize("seed", range(3))
def test_a_largest_residual_within_a_ball(solve, seed):
    a, b = regression(seed)
    ball = {"type": "ineq", "fun": lambda x: 0.25 - x[:3] @ x[:3]}
    both = {"type": "ineq", "fun": lambda x: np.r_[x[3] - (a @ x[:3] - b), x[3] + (a @ x[:3] - b)]}
    smooth = solve(lambda x: x[3], [0, 0, 0, 20], constraints=[ball, both])
    res = solve(lambda x: np.abs(a @ x - b).max(), np.zeros(3), constraints=ball)
    assert res.success and res.fun == pytest.approx(smooth.fun, rel=1e-4)


def test_without_the_search_a_kink_is_a_stall():
    a, b = regression(0)
    options = {"safeguards": set(IPTR.safeguards) - {"kink_search"}}
    res = minimize(lambda x: np.abs(a @ x - b).sum(), np.zeros(3), method=IPTR, options=options)
    assert "kink" not in res.message and res.nfev > 500


def test_a_kink_on_the_way_is_no_answer(solve):
    res = solve(lambda x: 5 * abs(x[1] - x[0]) + (x[0] + x[1] - 6) ** 2 / 20, [0.0, 1.0])
    assert res.x == pytest.approx([3, 3], abs=0.02)


@pytest.mark.parametrize("noise", [1e-10, 1e-8, 1e-6])
def test_noise_is_measured_and_named(solve, noise):
    def fun(x):
        return np.sum(np.cosh(x - [1, 2, 3])) + noise * np.sin(1e11 * x @ [1.1, 2.3, 3.7])

    res = solve(fun, np.zeros(3))
    assert res.success and res.x == pytest.approx([1, 2, 3], abs=30 * noise**0.5)
    assert res.nfev < 800 and (noise < 1e-7 or "noise" in res.message)


def test_a_minimum_that_is_not_isolated(solve):
    res = solve(lambda x: 3 + (x @ x - 4) ** 2, [0.3, 0.2, 2.9])
    assert res.success and res.x @ res.x == pytest.approx(4, abs=1e-5) and res.nfev < 200


@pytest.mark.parametrize("seed", range(6))
def test_the_tip_of_a_cone(solve, seed):
    """The length of residuals that can all be zero."""
    random = np.random.default_rng(seed)
    matrix, best = random.normal(size=(6, 5)) * [0.1, 0.3, 1, 3, 10], random.normal(size=5)
    res = solve(lambda x: np.linalg.norm(matrix @ (x - best)), np.zeros(5))
    assert res.success and res.fun < 1e-4


def stepped(height):
    """A bowl whose middle lies on a ledge of this height."""
    return lambda x: np.sum(np.cosh(x - 1)) + 50 * (x[0] - x[1]) ** 2 + height * (x.sum() < 2.3)


@pytest.mark.parametrize("height", [0.05, 0.1])
def test_a_small_jump_counts_as_noise(solve, height):
    res = solve(stepped(height), [5.0, 4.0], options={"history": True})
    lowest = solve(stepped(0.0), [5.0, 4.0]).fun
    assert res.success and res.fun <= lowest + 1.01 * height and res.nfev < 1000
    assert res.fun <= min(row.fun for row in res.history) + 1e-9


@pytest.mark.parametrize("x0", [[5.0, 4.0], [20.0, 19.0]], ids=["near", "steep start"])
def test_a_wall_is_named_promptly(solve, x0):
    res = solve(stepped(1e4), x0)
    assert res.status == 8 and "jumps up" in res.message and res.nfev < 700


@pytest.mark.parametrize("method", [IPTR, NMSQP])
@pytest.mark.parametrize("spring", [0.4, 0.9, 1.6])
def test_shooting_through_an_adaptive_integrator(method, spring):
    times = np.linspace(0, 10, 5)

    def cost(push):
        def motion(t, y):
            return y[1], np.interp(t, times, push) - spring * np.sin(y[0])

        path = solve_ivp(motion, (0, 10), [1, 1], t_eval=times).y
        return np.sum(path**2) + 3 * push @ push

    res, peer = (minimize(cost, np.zeros(5), method=each) for each in (method, "SLSQP"))
    assert res.success and res.fun < 1.02 * peer.fun and res.nfev < 10_000


def nearest_in_a_ball_of_the_one_norm(seed):
    """The solve, and the least f. The answer has 15 zeros among its 20 entries."""
    random = np.random.default_rng(seed)
    best = np.append(np.zeros(15), random.normal(size=5))
    target = best + np.append(random.uniform(-0.9, 0.9, 15), np.sign(best[15:]))
    res = minimize(
        lambda x: np.sum((x - target) ** 2), np.ones(20), method=IPTR, options={"trace": False},
        constraints={"type": "ineq", "fun": lambda x: np.abs(best).sum() - np.abs(x).sum()},
    )  # fmt: skip
    return res, np.sum((best - target) ** 2)


def test_a_minimum_on_many_kinks_of_a_constraint_is_made_feasible_at_once():
    solves = [nearest_in_a_ball_of_the_one_norm(seed) for seed in range(10, 14)]
    for res, least in solves:
        assert res.success and res.maxcv < 1e-6 and res.fun == pytest.approx(least, rel=1e-4)
    assert np.median([res.nfev for res, _ in solves]) < 6000
