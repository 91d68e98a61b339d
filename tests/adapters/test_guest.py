"""A solve leaves the caller's process as it was."""

import contextvars
import decimal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from yabe_opt import IPTR, NMSQP
from yabe_opt.problem import calls
from yabe_opt.subproblems import highs
from yabe_opt.subproblems.muting import muted

APART = [{"type": "ineq", "fun": lambda z: 1 - z @ z}, {"type": "ineq", "fun": lambda z: z[0] - 2}]

BRANCH_AND_BOUND = """
import highspy, numpy as np, yabe_opt
from scipy.optimize import minimize
highs, random, statuses = highspy.Highs(), np.random.default_rng(0), set()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", {threads})
x = highs.addBinaries(30)
for weights in random.integers(1, 100, (5, 30)).tolist():
    highs.addConstr(sum(w * v for w, v in zip(weights, x)) <= sum(weights) // 2)
rows = [dict(type="ineq", fun=lambda z: 1 - z @ z), dict(type="ineq", fun=lambda z: z[0] - 2)]
def solve(_):
    statuses.add(minimize(lambda z: z @ z, [0, 0], method=yabe_opt.IPTR, constraints=rows).status)
highs.cbMipImprovingSolution.subscribe(solve)
highs.maximize(sum(c * v for c, v in zip(random.integers(1, 100, 30).tolist(), x)))
print(*statuses, highs.getModelStatus().name)
"""


@pytest.mark.parametrize("threads", [1, 2])
def test_inside_a_highs_callback(threads):
    code = BRANCH_AND_BOUND.format(threads=threads)
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120)
    assert printed.split() == ["4", "kOptimal"]


def test_threads_leave_warnings_on():
    pytest.importorskip("clarabel")

    def one(k):
        options = {"qp_solver": "clarabel", "maxiter": 25}
        start = np.full(8, k / 50 - 1)
        minimize(rosen, start, jac=rosen_der, bounds=[(-2, 2)] * 8, method=NMSQP, options=options)

    one(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(one, range(12)))
    assert warnings.filters == before


def test_muting_holds_for_one_thread_and_in_any_order():
    entered, may_leave, before = threading.Event(), threading.Event(), list(warnings.filters)

    def other():
        with muted():
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=other)
    thread.start()
    entered.wait()
    try:
        with pytest.raises(UserWarning):
            warnings.warn("heard", stacklevel=1)
        with muted():
            warnings.warn("not heard", stacklevel=1)
            may_leave.set()
            thread.join()
    finally:
        may_leave.set()
    assert warnings.filters == before


@pytest.mark.parametrize("n", [2, 30])
def test_context_variables_are_the_callers(solve, n):
    count, tokens = contextvars.ContextVar("count", default=0), []

    def counted(x):
        tokens.append(count.set(count.get() + 1))
        return x @ x

    res = solve(counted, np.ones(n))
    assert count.get() == res.nfev
    count.reset(tokens[0])
    assert count.get() == 0


def test_what_the_function_sets_in_numpy_and_decimal_stays_set():
    seen = []

    def fun(x):
        seen.append(np.geterr()["over"])
        np.seterr(over="raise")
        decimal.setcontext(decimal.Context(prec=7))
        return x @ x

    def run():
        minimize(fun, [1.0, 2.0], method=IPTR)
        return np.geterr(), decimal.getcontext().prec

    errors, precision = contextvars.copy_context().run(run)
    assert seen[0] == "warn" and set(seen[1:]) == {"raise"}
    assert errors == np.geterr() | {"over": "raise"} and precision == 7


def test_numpy_and_the_random_state_are_as_they_were_after_an_error():
    before = np.geterr(), np.random.get_state()[1].tobytes(), threading.active_count()
    with pytest.raises(KeyError):
        minimize(lambda x: {}[0], [1.0], method=IPTR)
    assert minimize(lambda z: z @ z, [0.0, 0.0], method=IPTR, constraints=APART).status == 4
    assert (np.geterr(), np.random.get_state()[1].tobytes(), threading.active_count()) == before


def test_the_diagnosis_keeps_to_maxtime(monkeypatch):
    """The clock jumps past the limit as the solve ends."""
    from yabe_opt.adapters import solving

    clock, late_work, solve = [0.0], [], solving.solve

    def slow_solve(*arguments):
        outcome, clock[0] = solve(*arguments), 100.0
        return outcome

    def fun(z):
        late_work.extend(["call"] * (clock[0] > 0))
        return z @ z

    def run(solver, seconds, run=highs._run):
        late_work.extend(["LP"] * (clock[0] > 0))
        return run(solver, seconds)

    monkeypatch.setattr(calls, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(solving, "solve", slow_solve)
    monkeypatch.setattr(highs, "_run", run)
    res = minimize(
        fun, [0.0, 0.0], jac=lambda z: 2 * z, method=IPTR, constraints=APART, options={"maxtime": 9}
    )
    assert res.status == 4 and len(res.conflict) == 2
    assert late_work in ([], ["call"])  # one call leaves the model at the answer
