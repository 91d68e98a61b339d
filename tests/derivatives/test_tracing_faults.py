"""What goes wrong under the hooks means differences, and a repeated call has no side effects."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, ndimage, signal, stats
from scipy.optimize import minimize

from yabe_opt import IPTR
from yabe_opt.derivatives.tracing import Untraceable, record
from yabe_opt.derivatives.tracing.watching import callees, hooks, operators, overloads

N = 30
AIM = np.linspace(0.1, 0.9, N)


def bowl(x):
    return np.sum(np.cosh(x - AIM))


def solved_by_differences(fun, reason):
    res = minimize(fun, np.ones(N), method=IPTR)
    assert res.success and res.x == pytest.approx(AIM, abs=1e-4)
    assert res.derivatives["fun"].startswith("differences") and reason in res.derivatives["fun"]
    assert ", line " in res.derivatives["fun"]


@pytest.mark.parametrize(
    "term", [np.unique, lambda x: np.isin(x, [1.0]), lambda x: 0 * (x == object())]
)
def test_not_implemented_is_returned(term):
    assert minimize(lambda x: bowl(x) + 0 * term(x).sum(), np.ones(N), method=IPTR).success


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (hooks, "plan"),
        (operators, "after_operator"),
        (overloads, "for_getting"),
        (callees, "observe"),
    ],
)
def test_a_fault_in_a_hook_ends_the_trace_and_not_the_call(owner, name, monkeypatch):
    def broken(*arguments):
        raise KeyError("ours")

    monkeypatch.setattr(owner, name, broken)
    solved_by_differences(lambda x: np.cosh(x - AIM).sum(), "KeyError('ours')")


@pytest.mark.parametrize("error", [TypeError, RuntimeError, ValueError, ZeroDivisionError])
def test_an_error_that_comes_only_under_the_hooks(error):
    def fun(x):
        if sys._getframe().f_code is not fun.__code__:
            raise error("not my code")
        return bowl(x)

    solved_by_differences(fun, "only when traced")


def test_a_recursion_that_the_hooks_would_take_past_the_limit():
    def depth(level=0):
        try:
            return depth(level + 1)
        except RecursionError:
            return level

    def nested(x, levels):
        return nested(x, levels - 1) if levels else np.cosh(x - AIM).sum()

    levels = depth() - 3
    for spare in range(4, 16):
        assert record(nested, AIM.copy(), levels - 2 * spare)[0] == N


@pytest.mark.parametrize("call", range(1, 8))
@pytest.mark.parametrize("once", [True, False])
def test_the_users_own_error_still_stops_the_solve(call, once):
    calls = []

    def fun(x):
        calls.append(1)
        if len(calls) == call or (len(calls) > call and not once):
            raise LookupError("budget")
        return bowl(x)

    with pytest.raises(LookupError, match="budget"):
        minimize(fun, np.ones(N), method=IPTR)


def test_a_class_that_is_decorated_inside_the_function_stays_a_class():
    def fun(x):
        @(lambda kind: kind)
        class Local:
            def __init__(self):
                pass

        return isinstance(Local(), Local)

    assert record(fun, AIM.copy())[0]


class Counted(stats.rv_continuous):
    calls = 0

    def _pdf(self, x):
        Counted.calls += 1
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def counted(value):
    Counted.calls += 1
    return value**2


@pytest.mark.parametrize(
    "term",
    [
        lambda x: stats.norm.rvs(x),
        lambda x: np.random.normal(x),
        lambda x: pd.Series(x).sample(3),
        lambda x: stats.gaussian_kde(AIM).resample(3) * x[0],
        lambda x: Counted()(0.0).cdf(x[:2]),
        lambda x: integrate.quad(counted, 0, x[0])[0],
        lambda x: ndimage.generic_filter(x, lambda window: counted(window[0]), 3),
        lambda x: pd.Series(x).rolling(2, 1).apply(lambda window: counted(window.sum())),
        lambda x: np.vectorize(counted)(x.astype(np.float32)),
    ],
)
def test_a_call_that_draws_or_calls_back_is_not_repeated(term):
    def after(call):
        np.random.seed(0)
        Counted.calls = 0
        call(AIM.copy())
        return np.random.random(), Counted.calls

    def traced(x):
        recording = record(lambda x: np.sum(np.asarray(term(x))), x)[1]
        try:
            return recording.move_to(x + 0.01) and recording.gradient()
        except Untraceable as reason:
            assert ", line " in str(reason)

    assert after(traced) == after(term)


def test_a_long_filter_is_its_own_transpose():
    x = np.cos(np.arange(200_000))
    recording = record(lambda x: signal.lfilter([1], [1, -0.5], x).sum(), x)[1]
    assert recording.gradient()[[0, -2, -1]] == pytest.approx([2, 1.5, 1])


def test_the_pattern_of_a_differenced_call_follows_its_choices():
    recording = record(lambda x: ndimage.median_filter(x, 3) @ AIM, AIM.copy())[1]
    assert recording.gradient() == pytest.approx(AIM)
    x = np.cos(np.arange(N) ** 2)
    picked = x == ndimage.median_filter(x, 3)[:, None]
    assert recording.move_to(x) and recording.gradient() == pytest.approx(AIM @ picked)
