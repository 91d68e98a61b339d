"""Situations from public reports in which `success`, or what it says of x, is easily wrong."""

import re

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def _require(res, error, tol):
    fault = "false success" if res.success else "gives up"
    assert error <= tol, f"{fault}, off by {error:.1e}: {res.message}"
    assert res.success, f"right point, reported as a failure: {res.message}"


def test_twin_terms_stay_alike(solve):
    """Two exponentials from a guess of all ones. Symmetry leads to a saddle, far from x0."""
    t, truth = np.linspace(0, 12, 80), np.array([6.0, 0.4, 3.0, 3.5, 0.5])

    def signal(p):
        return p[0] * np.exp(-t / p[1]) + p[2] * np.exp(-t / p[3]) + p[4]

    for seed in range(5):
        seen = signal(truth) + np.random.default_rng(seed).normal(0, 0.03, t.size)
        least = 2 * least_squares(lambda p, y=seen: signal(p) - y, truth).cost
        res = solve(lambda p, y=seen: np.sum((signal(p) - y) ** 2), np.ones(5))
        _require(res, res.fun / least - 1, 1e-3)


def test_well_in_a_box(solve):
    """The slope at x0 is 1e-21, which says nothing of the well's depth."""
    res = solve(lambda x: -np.exp(-(x[0] ** 2)), [7.0], bounds=[(-20, 20)])
    _require(res, res.fun + 1, 1e-6)


def test_log_variances(solve):
    """A long step would take the logarithms to where rounding makes f -1e16."""
    rng = np.random.default_rng(0)
    t = rng.normal(size=(70, 1))
    y, signal = np.sin(t[:, 0]) + 0.3 * rng.normal(size=70), np.exp(-0.5 * (t - t.T) ** 2)

    def cost(p):
        kernel = signal + np.diag(np.exp(p))
        sign, logdet = np.linalg.slogdet(kernel)
        return (
            (logdet + y @ np.linalg.solve(kernel, y)) / 2 + 35 * np.var(p) if sign == 1 else np.inf
        )

    res = solve(cost, np.zeros(70))
    _require(res, abs(res.fun - minimize(cost, np.zeros(70), method="L-BFGS-B").fun), 1e-3)


def test_optimality_is_that_of_x(solve):
    """`optimality` is measured at res.x, and not predicted by a model."""
    res = solve(lambda x: 1e3 * (np.exp(x).sum() - 3 * x.sum()), [0.0, 1.0, 2.0])
    true = np.abs(1e3 * (np.exp(res.x) - 3)).max()
    assert res.optimality > true / 1e3, f"optimality {res.optimality:.1e}, true {true:.1e}"


def test_message_is_about_x(solve):
    """An error stated in the message is that of the point that is returned."""

    def stepped(x):
        return np.sum((x - 1) ** 2) + 1e-4 * np.sum(np.floor(50 * x) % 2)

    res = solve(stepped, np.zeros(3), options={"safeguards": "none"})
    stated = re.search(r"KKT error ([\d.e+-]*\d)", res.message)
    true = np.abs(2 * (res.x - 1)).max()
    assert not (res.success and stated) or float(stated[1]) > true / 100, (
        f"{res.message} True: {true:.1e}"
    )


def test_yield_curve(method, solve):
    """A valley that has no end, along which thousands of evaluations would gain 0.1%."""
    years = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])

    def curve(p):
        a, b = years / p[4], years / p[5]
        first, second = (1 - np.exp(-a)) / a, (1 - np.exp(-b)) / b
        return p[0] + p[1] * first + p[2] * (first - np.exp(-a)) + p[3] * (second - np.exp(-b))

    quoted = curve([0.042, -0.031, -0.024, 0.018, 1.6, 9.0]).round(4)
    bounds = [(None, None)] * 4 + [(0.01, None)] * 2
    res = solve(
        lambda p: np.sum((curve(p) - quoted) ** 2), [0.03, -0.02, 0, 0, 1, 1], bounds=bounds
    )
    most = 100_000 if method.__name__ == "PFSQP" else 3000  # its short steps keep lowering f
    assert res.fun < 1e-6 and res.nfev < most, f"f is {res.fun:.1e} after {res.nfev} evaluations"
