"""Valid input that is unusual must not crash a solve, and a solve must leave nothing behind."""

import gc
import sys
import tracemalloc
import weakref
from contextlib import nullcontext
from functools import partial
from itertools import count

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import yabe_opt
from yabe_opt.linalg import memory

METHODS = ["IPTR", "NMSQP", "TRSQP", "PFSQP", "SSBSQP"]


def bowl(x):
    return np.sum((x - 1) ** 2)


@pytest.fixture
def no_collector():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    "empty",
    [{"type": "ineq", "fun": lambda x: x[:0]}, {"type": "eq", "fun": lambda x: []},
     NonlinearConstraint(lambda x: np.zeros(0), 0, 1)],
    ids=["slice", "list", "object"],
)  # fmt: skip
def test_a_constraint_without_values_is_ignored_when_tracing(name, empty):
    res = minimize(bowl, np.zeros(15), method=getattr(yabe_opt, name), constraints=empty)
    assert res.success
    np.testing.assert_allclose(res.x, 1, atol=1e-5)


@pytest.mark.parametrize("name", METHODS)
def test_a_traced_solve_lets_go_of_the_users_data(name, no_collector):
    """The collector counts objects, not bytes, so it comes too late."""
    data = np.random.default_rng(0).normal(size=(50, 20))
    alive = weakref.ref(data)
    res = minimize(
        lambda x, a: np.sum((a @ x - 1) ** 2), np.zeros(20), args=(data,),
        method=getattr(yabe_opt, name),
    )  # fmt: skip
    assert res.derivatives["fun"] == "traced"
    del data, res
    assert alive() is None


def test_tapes_do_not_pile_up_over_a_loop_of_fits():
    """With the collector running as usual."""
    s = np.linspace(0, 1, 5000)

    def misfit(x):
        return np.mean((sum(x[k] * np.cos(k * np.pi * s) for k in range(20)) - s) ** 2)

    gc.collect()
    tracemalloc.start()
    try:
        peaks = []
        for _ in range(12):
            minimize(misfit, np.zeros(20), method=yabe_opt.IPTR)
            peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert peaks[-1] < 1.5 * peaks[0]


def test_constraint_args_as_an_array_without_axes():
    ceiling = {"type": "ineq", "fun": lambda x, top: top - x[0], "args": np.array(0.5)}
    res = minimize(bowl, np.zeros(2), method=yabe_opt.IPTR, constraints=ceiling)
    np.testing.assert_allclose(res.x, [0.5, 1], atol=1e-5)


def test_an_integer_beyond_the_floats_is_infinite_or_named():
    solve = partial(minimize, method=yabe_opt.IPTR)
    assert solve(bowl, [0, 0], bounds=[(0, 10**400)] * 2, options={"maxiter": 10**400}).success
    with pytest.raises(ValueError, match="fun returned an integer"):
        solve(lambda x: 10**400, [0, 0])


@pytest.mark.parametrize("ending", ["solved", "limit", "error"])
def test_no_array_is_left_for_the_collector(solve, ending, no_collector):
    def run():
        calls = count()

        def fun(x):
            if ending == "error" and next(calls) == 12:
                raise KeyError
            return np.sum((x - 1) ** 4)

        with pytest.raises(KeyError) if ending == "error" else nullcontext():
            ball = {"type": "ineq", "fun": lambda x: 4 - x @ x}
            options = {"maxfev": 12} if ending == "limit" else {"history": True}
            solve(fun, np.linspace(0, 0.5, 30), constraints=ball, options=options)

    run()  # imports leave garbage of their own
    gc.collect()
    run()
    gc.set_debug(gc.DEBUG_SAVEALL)
    gc.collect()
    gc.set_debug(0)
    held, gc.garbage[:] = gc.get_referents(*gc.garbage), []
    assert not [item for item in held if isinstance(item, np.ndarray)]


def test_the_size_guard_counts_the_copies(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)  # ten times one Jacobian
    dense = LinearConstraint(np.ones((1100, 1100)), 0, 1)
    with pytest.raises(ValueError, match=r"constraints\[0\].A needs a dense 1100 x 1100.* copies"):
        minimize(bowl, np.zeros(1100), method=yabe_opt.IPTR, constraints=dense)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_cap_on_the_address_space_is_the_memory_limit(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda kind: (12345, -1))
    assert memory.memory_limit() == 12345
