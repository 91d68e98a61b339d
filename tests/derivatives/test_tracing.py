"""Tracing as a user meets it: it must do no harm."""

import json
import math
import pickle
import struct
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, sparse
from scipy.optimize import NonlinearConstraint, OptimizeWarning, minimize

from yabe_opt import IPTR, explain
from yabe_opt.derivatives.tracing import record

N = 50
WISH = np.linspace(1, 2, N)
CALLS = 0


def misfit(x):
    return np.sum(np.cosh(x - WISH)) + np.sum(np.diff(x - WISH) ** 2)


def sources(res):
    return explain(res).split("Derivatives:\n")[1].split("\n\n")[0]


def through_bytes(value):
    return struct.unpack("d", struct.pack("d", value))[0]


def test_every_method_takes_its_derivatives_from_the_trace(solve):
    ball = {"type": "ineq", "fun": lambda x: 60 - x @ x}
    traced = solve(misfit, np.zeros(N), constraints=ball)
    plain = solve(misfit, np.zeros(N), constraints=ball, options={"trace": False})
    assert traced.success and sources(traced) == "  fun: traced\n  constraints[0]: traced"
    assert traced.fun == pytest.approx(plain.fun, rel=1e-7) and 3 * traced.nfev < plain.nfev


def test_side_effects_happen_once_for_each_counted_call():
    seen, local = [], 0

    def fun(x):
        global CALLS
        nonlocal local
        CALLS, local = CALLS + 1, local + 1
        seen.append((x.copy(), value := misfit(x), float(value)))
        return value

    before = CALLS
    res = minimize(fun, np.zeros(N), method=IPTR)
    assert "traced" in sources(res) and CALLS - before == local == len(seen) == res.nfev
    assert all(tuple(map(type, row)) == (np.ndarray, np.float64, float) for row in seen)
    assert all(misfit(x) == value for x, value, _ in pickle.loads(pickle.dumps(seen)))
    assert json.loads(json.dumps(seen[1][1])) == seen[1][1]


def test_warnings_and_errors_are_the_functions_own():
    def fun(x):
        np.log(x - 1)
        warnings.warn("mine", stacklevel=1)
        return x[99]

    outcomes = []
    for call in (fun, lambda x: record(fun, x)):
        with warnings.catch_warnings(record=True, action="always") as seen:
            with pytest.raises(IndexError) as error:
                call(np.zeros(3))
            notes = [(str(w.message), w.filename, w.lineno) for w in seen]
        outcomes.append((notes, str(error.value), error.traceback[-1].lineno))
    assert outcomes[0] == outcomes[1] and len(outcomes[0][0]) == 2


def test_a_derivative_that_is_not_finite_raises_nothing_of_its_own():
    with np.errstate(all="raise"):
        assert record(lambda x: np.sqrt(x).sum() + math.sqrt(x[0]), np.zeros(3))[0] == 0


def test_the_function_sees_its_own_frame_and_the_true_modules():
    def fun(x):
        y = 2 * x
        return sorted(locals()), globals() is vars(sys.modules[__name__]), np, math.sin, type(y)

    assert record(fun, np.ones(2))[0] == fun(np.ones(2))


def test_a_closure_made_during_a_trace_works_after_it():
    made = []
    record(lambda x: made.append(lambda t: sum(v * t for v in x)) or 0.0, np.ones(3))
    assert made[0](2.0) == 6.0


def test_a_function_with_no_source_file_is_traced():
    fun = eval("lambda x: np.sum((x - 1) ** 2)", {"np": np})
    assert sources(minimize(fun, np.zeros(N), method=IPTR)) == "  fun: traced"


def seventh(holder):
    return holder.x[7]


ESCAPES = {
    "text": lambda x: float(repr(float(x[7]))),
    "bytes": lambda x: through_bytes(x[7]),
    "buffer": lambda x: np.frombuffer(x.tobytes())[7],
    "compiled": lambda x: integrate.quad(lambda t: x[7], 0, 1)[0],
    "sparse": lambda x: sparse.diags_array(x).diagonal()[7],
    "thread": lambda x: ThreadPoolExecutor(1).submit(np.take, x, 7).result(),
    "property": lambda x: type("Holder", (), {"v": property(seventh), "x": x})().v,
}


@pytest.mark.parametrize("weight", [1.0, 1e-3])
@pytest.mark.parametrize("name", ESCAPES)
def test_a_dependence_that_escapes_gives_no_wrong_answer(name, weight):
    def fun(x):
        return np.sum((x - WISH) ** 2) + weight * ESCAPES[name](x)

    res = minimize(fun, np.zeros(N), method=IPTR)
    assert res.success and res.x[7] == pytest.approx(WISH[7] - weight / 2, abs=1e-5)


@pytest.mark.parametrize("escape", [through_bytes, lambda v: float(str(v))])
def test_an_escape_in_mid_solve_falls_back_for_that_function_alone(solve, escape):
    def fun(x):
        return np.sum((x - WISH) ** 2) + (escape(x[0] - 0.5) ** 2 if x[0] > 0.5 else 0.0)

    res = solve(fun, np.zeros(N), constraints={"type": "eq", "fun": lambda x: x[1] * x[2] - 1})
    assert res.success and res.x[0] == pytest.approx(0.75, abs=1e-5)
    assert "fun: differences, since" in sources(res) and "constraints[0]: traced" in sources(res)


def test_a_row_that_reads_the_objectives_run_is_differenced():
    run = {}

    def fun(x):
        run["room"] = 60 - x @ x
        return misfit(x)

    row = {"type": "ineq", "fun": lambda x: run["room"] - 0 * x[0]}
    res = minimize(fun, np.zeros(N), method=IPTR, constraints=row)
    assert res.success and res.x @ res.x == pytest.approx(60)
    assert "fun: traced" in sources(res) and "constraints[0]: differences" in sources(res)


def test_a_cache_in_the_function_gives_no_wrong_answer():
    cache = {}

    def fun(x):
        if x.tobytes() not in cache:
            cache[x.tobytes()] = misfit(x)
        return cache[x.tobytes()]

    res = minimize(fun, np.zeros(N), method=IPTR)
    assert res.success and res.x == pytest.approx(WISH, abs=1e-4)


def test_a_kink_is_still_a_success():
    res = minimize(
        lambda x: np.abs(x - WISH[:5]).sum(), np.zeros(5), method=IPTR, options={"trace": True}
    )
    assert res.success and res.x == pytest.approx(WISH[:5], abs=1e-4)


def test_a_row_that_is_linear_only_at_first_is_noticed():
    row = {"type": "ineq", "fun": lambda x: 10 - np.abs(x).sum()}
    res = minimize(lambda x: np.sum((x + 1) ** 2), np.full(N, 0.1), method=IPTR, constraints=row)
    assert res.success and res.x == pytest.approx(-0.2, abs=1e-5)


def test_threads_and_nested_solves():
    def outer(x):
        inner = minimize(lambda y: np.sum((y - 3) ** 2), np.zeros(N), method=IPTR)
        assert "traced" in sources(inner)
        return np.sum((x - inner.x) ** 2)

    with ThreadPoolExecutor(3) as pool:
        results = list(
            pool.map(lambda f: minimize(f, np.zeros(N), method=IPTR), [outer, misfit] * 2)
        )
    assert all(res.success and "traced" in sources(res) for res in results)
    assert np.array_equal(results[0].x, results[2].x) and results[0].x == pytest.approx(3)


def test_dense_linear_rows_cost_a_few_evaluations():
    n = 20_000
    rows = np.random.default_rng(0).normal(size=(20, n))
    constraint = {"type": "eq", "fun": lambda x: rows @ x - 1}
    res = minimize(lambda x: np.sum((x - 1) ** 2), np.zeros(n), method=IPTR, constraints=constraint)
    assert res.success and res.nfev < 100 and res.constr_nfev[0] < 50


@pytest.mark.parametrize(
    "options",
    [{"trace": False}, {"finite_diff": "2-point"}, {"eps": 1e-7}, {"finite_diff_rel_step": 1e-7}],
)
def test_options_that_mean_differences(options):
    res = minimize(misfit, np.zeros(N), method=IPTR, options=options)
    assert sources(res) == "  fun: differences, as the options ask"


def test_a_constraints_own_scheme_means_differences_for_it():
    row = NonlinearConstraint(lambda x: x @ x, 0, 60, jac="3-point")
    res = minimize(misfit, np.zeros(N), method=IPTR, constraints=row)
    assert "fun: traced" in sources(res) and "constraints[0]: differences" in sources(res)


def test_a_small_problem_is_traced_only_on_request():
    auto, asked = (
        minimize(lambda x: np.sum(np.cosh(x)), [1.0, 2.0], method=IPTR, options={"trace": trace})
        for trace in ("auto", True)
    )
    assert "so few variables" in sources(auto) and sources(asked) == "  fun: traced"


def test_a_hidden_function_costs_one_call_more():
    def hidden(x):
        return misfit(np.frombuffer(x.tobytes()))

    auto, never = (
        minimize(hidden, np.zeros(N), method=IPTR, options={"trace": t}) for t in ("auto", False)
    )
    assert auto.nfev == never.nfev + 1 and np.array_equal(auto.x, never.x)
    assert f"tobytes at {__file__}, line {hidden.__code__.co_firstlineno + 1}" in sources(auto)


def test_on_request_what_stops_the_trace_is_warned_of():
    with pytest.warns(OptimizeWarning, match=r"fun was differenced.*fft.*line \d+") as seen:
        res = minimize(
            lambda x: np.sum(np.abs(np.fft.fft(x - 1)) ** 2), [0.0, 2.0], method=IPTR,
            options={"trace": True},
        )  # fmt: skip
    assert res.success and seen[0].filename == __file__


@pytest.mark.parametrize("value", ["always", 2, [True]])
def test_a_wrong_option_is_refused(value):
    with pytest.raises((TypeError, ValueError), match='option "trace" must be'):
        minimize(misfit, np.zeros(N), method=IPTR, options={"trace": value})
