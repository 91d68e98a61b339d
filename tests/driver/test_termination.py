"""The termination test: what it says, and what it must not depend on."""

import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

import yabe_opt

UNTRACED = {"trace": False}


def jitter(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def test_exact_derivatives_give_the_full_test(solve):
    result = solve(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess)
    assert result.success and result.evidence == "kkt"


def test_values_alone_show_that_nothing_is_left_to_gain(solve):
    result = solve(lambda x: 10 + rosen(x), [-1.2, 1.0], options=UNTRACED)
    assert result.success and result.evidence in ("gain", "kkt") and result.fun < 10 + 1e-7


def test_a_noisy_minimum_is_known_only_to_the_noise(solve):
    result = solve(lambda x: np.sum((x - 1) ** 2) + 1e-5 * jitter(x), np.zeros(3), options=UNTRACED)
    assert result.success and result.evidence == "noise" and "noise" in result.message
    assert np.sum((result.x - 1) ** 2) < 1e-4


def test_a_minimum_at_a_kink_says_so(solve):
    result = solve(lambda x: abs(x[0] - 1) + 2 * abs(x[1] - x[0] / 3), [3.0, 2.0], options=UNTRACED)
    assert result.success and result.evidence == "kink" and result.fun < 1e-5


def test_a_constant_objective_asks_only_for_a_feasible_point(solve):
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = solve(lambda x: 0.0, [2.0, 1.0], constraints=circle, options=UNTRACED)
    assert result.success and result.evidence == "flat" and abs(result.x @ result.x - 1) < 1e-6


@pytest.mark.parametrize(
    "hindrance",
    [
        {"options": {"maxiter": 2}},
        {"constraints": {"type": "ineq", "fun": lambda x: -1 - x @ x}},
    ],
    ids=["limit", "infeasible"],
)
def test_a_failure_has_no_evidence(solve, hindrance):
    result = solve(rosen, [-1.2, 1.0], **hindrance)
    assert not result.success and result.evidence is None


def test_a_smooth_function_is_not_called_noisy(solve):
    for options in ({}, {"maxiter": 5}):
        assert "nois" not in solve(rosen, [-1.2, 1.0], options=UNTRACED | options).message


def test_an_exponential_that_has_underflowed_is_no_minimum(solve):
    result = solve(lambda x: -np.exp(-((x[0] - 1e3) ** 2)), [0.0], bounds=[(-1e6, 1e6)])
    assert not result.success or result.fun < -0.999


def path(method, seed, objective_factor=1.0, row_factor=1.0, safeguards="all"):
    """The iterates on a curved bowl within a ball, and the result."""
    rng = np.random.default_rng(seed)
    centre, weights, iterates = rng.normal(size=4) + 1, rng.uniform(0.5, 3, 4), []
    result = minimize(
        lambda x: objective_factor * weights @ np.cosh(x - centre),
        rng.uniform(-0.4, 0.4, 4),
        method=method,
        constraints={"type": "ineq", "fun": lambda x: row_factor * (1 - x @ x)},
        callback=lambda x: iterates.append(x.copy()),
        options=UNTRACED | {"safeguards": safeguards},
    )
    return np.array(iterates), result


def agree_but_for_the_last_few(one, other):
    shared = max(min(len(one), len(other)) - 3, 1)
    return np.allclose(one[:shared], other[:shared], atol=1e-9)


@given(seed=st.integers(0, 999), of_f=st.integers(-26, 26), of_row=st.integers(-13, 13))
def test_powers_of_two_change_at_most_the_last_few_steps(method, seed, of_f, of_row):
    (plain, first), (scaled, second) = (
        path(method, seed),
        path(method, seed, 2.0**of_f, 2.0**of_row),
    )
    assert first.success and second.success
    assert np.allclose(first.x, second.x, atol=1e-3)
    assert agree_but_for_the_last_few(plain, scaled)
    # In large units the aims ask for more digits, which the SQP methods pursue for longer.
    assert abs(len(plain) - len(scaled)) <= (6 if method is yabe_opt.IPTR else 12)


def test_it_is_unit_free_scaling_that_keeps_the_path():
    off = set(yabe_opt.IPTR.safeguards) - {"unit_free_scaling"}
    plain, scaled = (path(yabe_opt.IPTR, 0, factor, 1.0, off)[0] for factor in (1.0, 1 / 16))
    assert not agree_but_for_the_last_few(plain, scaled)
