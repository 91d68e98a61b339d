"""One tape serves for many points, and the function's own values say when it does not."""

import struct
import zlib

import numpy as np
import pytest
from scipy.optimize import minimize

from yabe_opt import IPTR, NMSQP
from yabe_opt.derivatives import recorder
from yabe_opt.derivatives.tracing import Untraceable, record, tape

N = 60
AIM = np.linspace(0, 1, N)


def bowl(x):
    return np.sum((x - AIM) ** 2) + 0.1 * np.sum(x**4)


def bowl_slope(x):
    return 2 * (x - AIM) + 0.4 * x**3


def unseen(value):
    return struct.unpack("d", struct.pack("d", value))[0]


@pytest.fixture
def recordings(monkeypatch):
    points = []

    def counted(function, x):
        points.append(x.copy())
        return record(function, x)

    monkeypatch.setattr(recorder, "record", counted)
    return points


def test_a_smooth_function_is_recorded_once(recordings):
    res = minimize(bowl, np.ones(N), method=IPTR)
    assert res.success and len(recordings) == 1 and res.nfev < res.nit + 15


@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.where((x > 0.5) & (x < 9), (x - 0.5) ** 2, 0.0).sum(),
        lambda x: np.sum((x > 0.5) * (x - 0.5) ** 2),
        lambda x: np.sum(np.sign(x - 0.5) * (x - 0.5) ** 3),
        lambda x: np.sum(np.sort(x)[:9] ** 2) + np.maximum.accumulate(x).sum() / 1e3,
    ],
)
def test_choices_among_arrays_are_made_again_in_a_replay(term):
    recording = record(term, np.linspace(1, 0.6, N))[1]
    other = np.cos(np.arange(N)) ** 2
    assert recording.error_at(other, float(term(other))) == 0


def test_a_new_branch_gets_a_new_tape(recordings):
    def fun(x):
        return bowl(x) + sum((0.3 - v) ** 2 for v in x if v < 0.3)

    res = minimize(fun, np.ones(N), method=IPTR)
    assert res.success and res.derivatives["fun"] == "traced" and 1 < len(recordings) < res.nit + 3
    assert res.jac == pytest.approx(bowl_slope(res.x) - 2 * np.maximum(0.3 - res.x, 0), abs=1e-9)


def test_a_branch_with_the_same_value_and_another_slope_is_noticed():
    """x[0] stays at 0, where its price has no effect on the value, until the price falls."""

    def fun(x):
        price = 1.0 if x[1] < 0.5 else -1.0
        return price * x[0] + x[0] ** 2 + np.sum((x[1:] - 1) ** 2)

    res = minimize(fun, np.zeros(N), method=NMSQP, bounds=[(0, 2)] * N)
    assert res.success and res.x[0] == pytest.approx(0.5, abs=1e-5)


def test_a_changed_constant_gets_a_new_tape():
    aim = AIM.copy()

    def move_the_aim(x):
        aim[:] = AIM + 1

    res = minimize(
        lambda x: np.sum(np.cosh(x - aim)), np.full(N, 3.0), method=IPTR, callback=move_the_aim
    )
    assert res.jac == pytest.approx(np.sinh(res.x - aim), abs=1e-9)


@pytest.mark.parametrize("iterations", [1, 2, 3, 5])
@pytest.mark.parametrize("hidden", [unseen, lambda v: float(str(v))])
def test_an_unseen_term_that_starts_at_zero_never_gives_a_wrong_gradient(hidden, iterations):
    def fun(x):
        return bowl(x) + 10 * sum(np.maximum([0.3 - hidden(v) for v in x[:9]], 0) ** 2)

    res = minimize(fun, np.ones(N), method=IPTR, options={"maxiter": iterations})
    true = bowl_slope(res.x) - 20 * np.maximum(0.3 - res.x, 0) * (np.arange(N) < 9)
    assert res.jac == pytest.approx(true, abs=1e-4)


def test_a_penalty_in_a_property_is_followed():
    class Model:
        def __init__(self, x):
            self.x = x

        @property
        def penalty(self):
            return np.sum(np.maximum(0.3 - self.x, 0) ** 2)

    res = minimize(
        lambda x: bowl(x) + 10 * Model(x).penalty, np.ones(N), method=IPTR, options={"maxiter": 3}
    )
    assert res.derivatives["fun"] == "traced"
    assert res.jac == pytest.approx(bowl_slope(res.x) - 20 * np.maximum(0.3 - res.x, 0), abs=1e-9)


def noise(x):
    return 1e-7 * (zlib.crc32(x.tobytes()) / 2**31 - 1)


def test_noise_does_not_cost_a_recording_at_each_point(recordings):
    res = minimize(lambda x: bowl(x) + noise(x), np.ones(N), method=IPTR)
    assert res.success and res.derivatives["fun"] == "traced" and len(recordings) <= 2
    assert np.abs(bowl_slope(res.x)).max() < 1e-3


def test_noise_does_not_hide_an_unseen_slope():
    res = minimize(lambda x: bowl(x) + noise(x) + 0.02 * unseen(x[7]), np.ones(N), method=IPTR)
    assert res.derivatives["fun"].startswith("differences") and bowl_slope(res.x)[7] < -0.015


def test_a_jump_at_the_start_is_not_taken_for_noise():
    def fun(x):
        return bowl(x) + (5.0 if x[0] >= 1 else 0.0) + ((0.3 - x[9]) ** 2 if x[9] < 0.3 else 0.0)

    res = minimize(fun, np.ones(N), method=IPTR)
    assert res.success and bowl_slope(res.x)[9] == pytest.approx(2 * (0.3 - res.x[9]), abs=1e-5)


def test_branches_that_keep_changing_mean_differences_unless_a_trace_is_asked_for():
    def cosh_less_one(v):
        """From a table with a quadratic for each thousandth."""
        centre = int(1e3 * v) / 1e3
        return (
            np.cosh(centre)
            - 1
            + (v - centre) * (np.sinh(centre) + np.cosh(centre) * (v - centre) / 2)
        )

    def fun(x):
        return sum(100 * (x[k + 1] - x[k] ** 2) ** 2 + cosh_less_one(1 - x[k]) for k in range(15))

    auto, asked = (
        minimize(fun, np.zeros(16), method=IPTR, options={"trace": trace})
        for trace in ("auto", True)
    )
    assert auto.success and "branches change too often" in auto.derivatives["fun"]
    assert asked.success and asked.derivatives["fun"] == "traced"


def test_recurrence_on_the_oldest_scipy():
    """Its Jacobian is traced, although the sparse indices of scipy 1.15 are 32-bit."""

    def states(u):
        path = [0.0]
        for k in range(120):
            path.append(0.9 * path[-1] + 0.1 * np.sin(path[-1]) + u[k % N])
        return 1 - np.array(path[1:])

    rows = {"type": "ineq", "fun": states}
    res = minimize(lambda u: np.sum((u - 0.3) ** 2), np.zeros(N), method=IPTR, constraints=rows)
    assert res.success and res.derivatives["constraints[0]"] == "traced"


def test_an_entry_that_was_zero_joins_the_pattern_of_a_jacobian():
    chain = record(lambda x: x[1:] * np.sin(x[:-1]), np.r_[np.zeros(30), np.ones(30)])[1]
    for x in (np.r_[np.zeros(30), np.ones(30)], AIM + 1, AIM + 2):
        assert chain.move_to(x)
        true = (
            np.eye(N - 1, N, 1) * np.sin(x[:-1, None])
            + np.eye(N - 1, N) * (x[1:] * np.cos(x[:-1]))[:, None]
        )
        assert chain.jacobian().toarray() == pytest.approx(true)


@pytest.mark.parametrize(
    "grow",
    [
        lambda x: sum(np.sin(np.tile(x, 99) * k).sum() for k in range(99)),
        lambda x: sum(x[0] * k for k in range(99_000)),
        lambda x: sum((np.full((400, N), k) @ x)[0] for k in np.arange(99.0)),
    ],
)
def test_a_tape_that_grows_too_large_is_given_up(grow, monkeypatch):
    monkeypatch.setattr(tape, "_MOST_NUMBERS", 500_000)
    output, recording = record(grow, AIM.copy())
    with pytest.raises(Untraceable, match=r"memory at .*line \d+"):
        recording.gradient()
    assert output == grow(AIM)
