"""The option `checkpoint`: a solve that was cut off goes on, and repeats next to nothing."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import sparse
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

import yabe_opt
from yabe_opt import IPTR, NMSQP

STORED = Path(__file__).parents[1] / "stored"


class Simulator:
    """The constraint reads what the objective stored. It fails after so many runs."""

    def __init__(self, runs=math.inf, error=KeyboardInterrupt, weight=1.0):
        self.left, self.error, self.weight, self.points = runs, error, weight, []

    def fun(self, x):
        if len(self.points) >= self.left:
            raise self.error
        self.points.append(x.copy())
        self.square = x @ x
        return self.weight * rosen(x)

    def arguments(self, **more):
        constraint = {"type": "ineq", "fun": lambda x: 2 - self.square}
        return {"fun": self.fun, "x0": np.zeros(4), "constraints": constraint} | more


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def solved(path, simulator=None, method=IPTR, options=(), **more):
    arguments = (simulator or Simulator()).arguments(**more)
    return minimize(method=method, options={"checkpoint": path, **dict(options)}, **arguments)


def cut_off(path, runs, **more):
    with pytest.raises(KeyboardInterrupt):
        solved(path, Simulator(runs), **more)


DERIVATIVES = {
    "values": {},
    "jac": {"jac": rosen_der},
    "hess": {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
    "hessp": {"jac": rosen_der, "hessp": rosen_hess_prod, "bounds": [(0, 2)] * 4},
    "complex": {"options": {"finite_diff": "cs"}},
}


@pytest.mark.parametrize("more", DERIVATIVES.values(), ids=DERIVATIVES)
def test_a_solve_goes_on_to_the_same_answer(path, method, more):
    whole = solved(None, first := Simulator(), method, **more)
    cut_off(path, done := len(first.points) // 2, method=method, **more)
    res = solved(path, again := Simulator(), method, **more)
    assert res.success and np.array_equal(res.x, whole.x) and res.nfev == whole.nfev
    assert len(again.points) == len(first.points) - done + 1


def test_the_file_may_end_at_any_byte(path):
    whole = solved(path, first := Simulator(), jac=rosen_der)
    content = path.read_bytes()
    for size in (0, 5, 40, *range(190, len(content), len(content) // 25)):
        path.write_bytes(content[:size])
        res = solved(path, again := Simulator(), jac=rosen_der)
        assert np.array_equal(res.x, whole.x) and path.read_bytes() == content
        saved = content[:size].count(b'"function":"fun"')
        assert len(again.points) <= len(first.points) - saved + 3  # with one that is cut short


def test_a_value_and_its_gradient_from_one_call(path):
    calls = []

    def both(x):
        if len(calls) == 20:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(x)
        return rosen(x), rosen_der(x)

    arguments = {"x0": np.zeros(4), "jac": True, "method": IPTR}
    with pytest.raises(KeyboardInterrupt):
        minimize(both, **arguments, options={"checkpoint": path})
    res, spent = minimize(both, **arguments, options={"checkpoint": path}), len(calls)
    assert np.array_equal(res.x, minimize(both, **arguments).x)
    assert spent <= len(calls) - spent + 2


def test_single_precision_and_undefined_points_are_replayed_as_they_were(path):
    calls = []

    def fun(x):
        calls.append(x)
        return np.float32(x[0] - 0.01 * math.log(x[0]) + x[1] ** 2)

    whole = minimize(fun, [3.0, 1.0], method=IPTR, options={"checkpoint": path})
    assert '"error"' in path.read_text() and '"float32"' in path.read_text()
    calls.clear()
    res = minimize(fun, [3.0, 1.0], method=IPTR, options={"checkpoint": path})
    assert np.array_equal(res.x, whole.x) and len(calls) == 1


@pytest.mark.parametrize("runs", range(0, 40, 3))
def test_a_lost_licence_is_not_remembered(path, runs):
    with pytest.raises(OSError, match="licence"):
        solved(path, Simulator(runs, OSError("no licence")))
    assert np.array_equal(solved(path).x, solved(None).x)


SCRIPT = """
import os, signal, sys
import numpy as np
from scipy.optimize import minimize, rosen
import yabe_opt

folder, most, workers, starts = sys.argv[1], *map(int, sys.argv[2:])

def fun(x):
    with open(folder + "/calls", "ab") as file:
        file.write(b".")
    if os.path.getsize(folder + "/calls") >= most:
        os.killpg(0, signal.SIGKILL)
    return rosen(x)

if __name__ == "__main__":
    options = {"checkpoint": folder + "/run.jsonl", "workers": workers, "starts": starts or None}
    res = minimize(fun, np.zeros(6), method=yabe_opt.IPTR, options=options)
    print([res.x.tolist(), int(res.nfev)])
"""


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
@pytest.mark.parametrize(("workers", "starts"), [(1, 0), (2, 0), (2, 3)])
def test_a_killed_process_loses_only_what_it_was_evaluating(tmp_path, workers, starts):
    (tmp_path / "solve.py").write_text(SCRIPT)

    def run(most):
        arguments = map(
            str, (sys.executable, tmp_path / "solve.py", tmp_path, most, workers, starts)
        )
        return subprocess.run(
            [*arguments], capture_output=True, start_new_session=True, timeout=100
        )

    assert run(102).returncode == -signal.SIGKILL
    x, nfev = json.loads(run(10**9).stdout)
    whole = minimize(rosen, np.zeros(6), method=IPTR, options={"starts": starts or None})
    assert x == whole.x.tolist()
    assert nfev <= whole.nfev + 1  # after workers, the last call is repeated in the caller
    # Each worker may lose one call, and one more checks the file.
    assert (tmp_path / "calls").stat().st_size <= nfev + workers + 1


def test_a_map_saves_each_evaluation_before_its_batch_is_done(path):
    def eager(function, points):
        return [*map(function, points)]

    cut_off(path, 3, options={"workers": eager})
    assert path.read_text().count('"function":"fun"') == 3


def test_workers_that_cannot_see_the_file(path):
    def remote(function, points):
        path.rename(hidden := path.with_suffix(".hidden"))
        try:
            return [*map(function, points)]
        finally:
            hidden.rename(path)

    whole = solved(path, options={"workers": remote}, constraints=())
    res = solved(path, again := Simulator(), options={"workers": remote}, constraints=())
    assert np.array_equal(res.x, whole.x) and len(again.points) == 1


@pytest.mark.parametrize(
    ("more", "difference"),
    [
        ({"x0": np.zeros(5)}, "4 variables"),
        ({"x0": np.ones(4)}, "x0"),
        ({"bounds": [(-3, 3)] * 4}, "bounds"),
        ({"constraints": ()}, "1 constraints"),
        ({"constraints": {"type": "eq", "fun": lambda x: 2 - x @ x}}, r"constraints\[0\]"),
        ({"constraints": {"type": "ineq", "fun": lambda x: 2 - 1.01 * x @ x}}, r"constraints\[0\]"),
        ({"constraints": {"type": "ineq", "fun": lambda x: [2 - x @ x] * 2}}, "1 values"),
        ({"simulator": Simulator(weight=1.001)}, "fun gave"),
        ({"jac": lambda x: -rosen_der(x)}, "jac gave"),
    ],
)
def test_another_problem_is_refused(path, more, difference):
    solved(path, jac=rosen_der)
    path.write_bytes(content := path.read_bytes()[:-9])
    with pytest.raises(ValueError, match=f"checkpoint.*{difference}"):
        solved(path, **{"jac": rosen_der} | more)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "other", [LinearConstraint([1, 2, 1, 1], 0, 2), LinearConstraint([1, 1, 1, 1], 0, 3),
              NonlinearConstraint(np.sum, 0, 2)],
)  # fmt: skip
def test_another_linear_constraint_is_refused(path, other):
    solved(path, constraints=LinearConstraint(np.ones(4), 0, 2))
    with pytest.raises(ValueError, match=r"checkpoint.*constraints\[0\]"):
        solved(path, constraints=other)


@pytest.mark.parametrize("noise", [1e-10, 1e-6, 1e-3])
def test_a_simulator_need_not_repeat_itself_exactly(path, noise):
    random = np.random.default_rng(0)

    def fun(x):
        return np.sum((x - 1) ** 2) + noise * random.normal()

    first, second = (solved(path, fun=fun, constraints=()) for _ in range(2))
    assert np.array_equal(first.x, second.x)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"x,y\n1,2\n", "not a checkpoint"),
        (b"\x80\x04K\x01.", "not a checkpoint"),
        (b'{"format":"yabe_opt checkpoint","version":1}\n', "not a checkpoint"),
        (b'{"format":"yabe_opt checkpoint","version":99}\n', "later"),
    ],
)
def test_any_other_file_is_left_alone(path, content, reason):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"checkpoint.*{reason}"):
        solved(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", [".", "no/such/folder", 3, ""])
def test_a_bad_path_is_named(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match="checkpoint"):
        solved(name)


def test_a_file_that_is_in_use_is_refused(path):
    def callback(x):
        with pytest.raises(ValueError, match="checkpoint.*another solve"):
            solved(path)
        raise StopIteration

    assert solved(path, callback=callback).status == 99
    assert solved(path).success


def test_a_full_disk_only_warns(path, monkeypatch):
    write, room = os.write, [3000]

    def write_until_full(descriptor, data):
        if room[0] <= 0:
            raise OSError(28, "No space left on device")
        count = write(descriptor, data[: room[0]])
        room[0] -= count
        return count

    with monkeypatch.context() as patch, pytest.warns(OptimizeWarning, match="No space") as caught:
        patch.setattr(os, "write", write_until_full)
        res = solved(path)
    assert res.success and len(caught) == 1
    assert np.array_equal(solved(path).x, res.x)


@pytest.mark.parametrize("change", [{"method": NMSQP}, {"options": {"finite_diff": "3-point"}}])
def test_a_path_that_parts_goes_on_from_the_best_point(path, change):
    cut_off(path, 100)
    content, values = path.read_bytes(), []
    cut_off(path, 20, callback=lambda x: values.append(rosen(x)), **change)
    assert path.read_bytes().startswith(content) and values[-1] < 0.3 * rosen(np.zeros(4))
    res = solved(path, again := Simulator(), **change)
    assert res.success and len(again.points) == res.nfev - 19 + 1
    assert path.read_text().count('"start"') == 2


@pytest.mark.parametrize("limit", [{"maxiter": 12}, {"maxfev": 33}])
def test_a_limit_may_be_raised(path, limit):
    more = {"jac": rosen_der}
    assert not solved(path, options=limit, **more).success
    assert np.array_equal(solved(path, **more).x, solved(None, **more).x)


def test_a_traced_solve(path):
    options = {"checkpoint": path, "trace": True}
    first = minimize(rosen, np.zeros(20), method=IPTR, options=options | {"maxiter": 9})
    res = minimize(rosen, np.zeros(20), method=IPTR, options=options)
    assert res.success and res.derivatives == first.derivatives
    assert np.array_equal(
        res.x, minimize(rosen, np.zeros(20), method=IPTR, options={"trace": True}).x
    )


def test_a_fit(path):
    t, calls = np.linspace(0, 5, 30), []

    def decay(t, a, b):
        calls.append(a)
        if len(calls) == 15:
            raise KeyboardInterrupt
        return a * np.exp(-b * t)

    arguments = decay, t, 3 * np.exp(-2 * t) + 0.01 * np.sin(9 * t)
    with pytest.raises(KeyboardInterrupt):
        yabe_opt.curve_fit(*arguments, options={"checkpoint": path})
    found, spent = yabe_opt.curve_fit(*arguments, options={"checkpoint": path}), len(calls)
    assert all(map(np.array_equal, found, yabe_opt.curve_fit(*arguments)))
    assert spent <= len(calls) - spent + 2
    with pytest.raises(ValueError, match="checkpoint"):
        yabe_opt.curve_fit(decay, t, 1.01 * arguments[2], options={"checkpoint": path})


def test_several_starts(path):
    options = {"starts": 4}
    whole = solved(None, first := Simulator(), options=options)
    cut_off(path, done := 2 * len(first.points) // 3, options=options)
    res = solved(path, again := Simulator(), options=options)
    assert np.array_equal(res.x, whole.x) and res.nfev == whole.nfev
    assert len(again.points) == len(first.points) - done + 1
    more = solved(path, again := Simulator(), options={"starts": 5})
    assert len(again.points) == more.nfev - whole.nfev + 1


def test_pandas_reads_the_evaluations(path):
    solved(path, simulator := Simulator())
    table = pandas.read_json(path, lines=True, precise_float=True).query("function == 'fun'")
    assert np.array_equal(np.stack(table.x), simulator.points)
    assert table.value.tolist() == [*map(rosen, simulator.points)]


@pytest.mark.parametrize("stored", sorted(STORED.glob("*.jsonl")), ids=lambda path: path.name)
def test_the_checkpoints_of_every_release_open(path, stored):
    """Each was cut off near the answer, so that a solve from x0 would take far longer."""
    shutil.copy(stored, path)
    res = solved(path, simulator := Simulator(), jac=rosen_der)
    assert res.success and path.read_bytes().startswith(stored.read_bytes())
    assert res.x == pytest.approx(solved(None, whole := Simulator(), jac=rosen_der).x, abs=1e-5)
    assert len(simulator.points) < 0.7 * len(whole.points)
