"""`maxtime` and the limit on memory. The clock here is a counter, so nothing is timed."""

import multiprocessing
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen

from yabe_opt import IPTR, NMSQP, SSBSQP
from yabe_opt.adapters import workers
from yabe_opt.linalg.factorisations import Qdldl
from yabe_opt.linalg.fill import fills_completely
from yabe_opt.linalg.matrices import from_scipy
from yabe_opt.problem import calls

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    for module in (calls, workers):
        monkeypatch.setattr(module, "perf_counter", lambda: now[0])
    return now


def projection(n):
    return {
        "fun": lambda x: np.sum((x - 1) ** 2),
        "x0": np.zeros(n),
        "jac": lambda x: 2 * (x - 1),
        "hess": lambda x: 2 * sparse.eye_array(n),
    }


@pytest.mark.parametrize("density", [1.0, 0.2, 0.04])
def test_dense_constraints_never_reach_the_factorisation_for_sparse_ones(monkeypatch, density):
    monkeypatch.setattr(Qdldl, "factor", None)
    rows = sparse.random_array((400, 400), density=density, rng=0)
    res = minimize(**projection(400), constraints=LinearConstraint(rows, -np.inf, 10), method=IPTR)
    assert res.success and (rows @ res.x).max() == pytest.approx(10)


def test_nor_do_they_reach_the_sparse_qp_solver(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("piqp"), "SparseSolver", None)
    rows = LinearConstraint(sparse.random_array((200, 200), density=0.1, rng=0), -np.inf, 5)
    assert minimize(**projection(200), constraints=rows, method=NMSQP).success


def joined(kind):
    """A symmetric matrix with long rows, whose factor is sparse all the same."""
    block = np.ones((8, 8))
    if kind == "tree":
        children = np.arange(1, 255)
        links = sparse.coo_array((np.ones(254), (children, (children - 1) // 2)), (255, 255))
        return sparse.kron(links + links.T + sparse.eye_array(255), block)
    line = sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(50, 50))
    shuffle = np.random.default_rng(0).permutation(2500)
    mesh = sparse.csr_array(sparse.kron(line, line))[shuffle][:, shuffle]
    hubs = np.ones((20, 2500))
    return mesh if kind == "mesh" else sparse.block_array([[mesh, hubs.T], [hubs, None]])


@pytest.mark.parametrize("kind", ["tree", "mesh", "mesh with dense rows"])
def test_long_constraints_alone_do_not_make_a_matrix_dense(kind):
    assert not fills_completely(from_scipy(joined(kind), symmetric=True).pattern)


def test_limited_memory_works_beside_dense_constraints():
    rows = LinearConstraint(np.random.default_rng(0).normal(size=(200, 200)), -1, 1)
    exact, learnt = (
        minimize(**projection(200), constraints=rows, method=IPTR, options={"hessian": hessian})
        for hessian in ("auto", "lbfgs")
    )
    assert learnt.success and learnt.x == pytest.approx(exact.x, abs=1e-5)


def test_daqp_is_told_the_time_that_is_left(monkeypatch, clock):
    daqp = pytest.importorskip("daqp")
    limits, own = [], daqp.solve
    monkeypatch.setattr(
        daqp, "solve", lambda *a, **k: limits.append(k["time_limit"]) or own(*a, **k)
    )

    def fun(x):
        clock[0] += 0.01
        return rosen(x)

    minimize(fun, [0.0, 0.0], method=SSBSQP, options={"maxtime": 5})
    assert limits[0] < 5 and limits == sorted(limits, reverse=True) and limits[-1] < limits[0]


@pytest.mark.parametrize("name", ["osqp", "scs", "clarabel", "highs", "piqp"])
def test_a_back_end_copes_when_the_time_runs_out(monkeypatch, name):
    pytest.importorskip("highspy" if name == "highs" else name)
    monkeypatch.setattr(calls.Meter, "seconds_left", lambda self: -1e-6)
    row = {"type": "eq", "fun": np.sum}
    assert minimize(
        rosen, [0, 0], method=NMSQP, constraints=row, options={"qp_solver": name}
    ).success


def test_a_map_gets_only_what_fits_in_the_time(clock):
    def fun(x):
        clock[0] += 1
        return rosen(x)

    options = {"maxtime": 30, "workers": map, "trace": False}
    res = minimize(fun, np.zeros(500), method=IPTR, options=options)
    assert res.status == 11 and clock[0] <= 31 + multiprocessing.cpu_count()
    assert "give jac" in res.message


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="it shares a counter")
@pytest.mark.parametrize("cause", ["maxtime", "interrupt"])
def test_processes_drop_the_rest_of_a_batch(cause):
    done, never = multiprocessing.Value("i", 0), multiprocessing.Event()

    def fun(x):
        if multiprocessing.parent_process() is not parent:
            done.value += 1
            if cause == "interrupt" and x[0]:
                raise KeyboardInterrupt
            never.wait(0.05)
        return rosen(x)

    parent, options = multiprocessing.parent_process(), {"workers": 2, "trace": False}
    if cause == "maxtime":
        assert (
            minimize(fun, np.zeros(2000), method=IPTR, options=options | {"maxtime": 0.3}).status
            == 11
        )
    else:
        with pytest.raises(KeyboardInterrupt):
            minimize(fun, np.zeros(2000), method=IPTR, options=options)
    assert done.value < 200  # each worker was handed 500


def test_thousands_of_one_constraint_dicts_take_little_memory():
    n = 2000
    rows = [{"type": "ineq", "fun": lambda x, i=i: x[i] - 2} for i in range(n)]
    tracemalloc.start()
    res = minimize(**projection(n), constraints=rows, method=IPTR, options={"maxiter": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.nit == 1 and peak < 8 * n * n  # less than one dense Jacobian


@pytest.mark.parametrize("kind", ["linear", "jac"])
def test_a_huge_dense_jacobian_is_refused_unless_it_is_mostly_zeros(kind):
    n = 10_500

    def solve(matrix, fun):
        rows = NonlinearConstraint(fun, 2, np.inf, lambda x: matrix)
        if kind == "linear":
            rows = LinearConstraint([1], 2, np.inf)
            rows.A = matrix
        return minimize(**projection(n), constraints=rows, method=IPTR, options={"maxiter": 0})

    with pytest.raises(ValueError, match=r"constraints\[0\].* needs a dense 10500 x 10500"):
        solve(np.broadcast_to(1.0, (n, n)), lambda x: np.full(n, x.sum()))
    first_column = np.broadcast_to(np.eye(1, n), (n, n))
    assert solve(first_column, lambda x: np.full(n, x[0])).status == 9


def run_script(code, tmp_path=None):
    """As a notebook runs it, or with a path as a script."""
    command = ["-c", code]
    if tmp_path is not None:
        command = [tmp_path / "script.py"]
        command[0].write_text(code)
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


SPAWNING = """
import multiprocessing, numpy as np, yabe_opt
from scipy.optimize import minimize
def fun(x):
    return np.sum((x - 1) ** 2)
if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    row = dict(type="eq", fun=lambda x: x.sum(), jac=lambda x: np.ones(3))
    res = minimize(fun, np.ones(3), method=yabe_opt.IPTR, constraints=row, options={"workers": 2})
    print(res.success)
"""


def test_under_spawn_only_what_is_sent_must_be_importable(tmp_path):
    assert run_script(SPAWNING, tmp_path).strip() == "True"


def test_under_spawn_a_function_from_a_notebook_gets_advice():
    assert 'TypeError: option "workers" needs functions that a new process' in run_script(SPAWNING)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_highs_leaves_no_thread_behind_and_stays_usable():
    code = """
import os, highspy, yabe_opt
from scipy.optimize import minimize, rosen
def solve():
    row = dict(type="eq", fun=sum)
    return minimize(rosen, [0, 0], method=yabe_opt.PFSQP, constraints=row).success
before = len(os.listdir("/proc/self/task"))
first = solve(), len(os.listdir("/proc/self/task")) - before
own = highspy.Highs()
own.setOptionValue("output_flag", False), own.setOptionValue("threads", 3), own.addVar(0, 1)
print(*first, own.run().name, solve())
"""
    assert run_script(code).split() == ["True", "0", "kOk", "True"]


def test_a_series_with_the_label_result_is_no_future():
    row = {"type": "ineq", "fun": lambda x: pd.Series([1 - x @ x], index=["result"])}
    with ThreadPoolExecutor(2) as pool:
        res = minimize(rosen, [0, 0], method=IPTR, constraints=row, options={"workers": pool.map})
    assert res.success


@pytest.mark.parametrize("value", [np.inf, np.nan, 1.5, 0])
def test_a_wrong_number_of_workers_is_refused(value):
    with pytest.raises(ValueError, match='option "workers" must be'):
        minimize(rosen, [0, 0], method=IPTR, options={"workers": value})
