from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import HS, circles
from scipy.optimize import minimize, rosen, rosen_der

from yabe_opt import IPTR

# Python warns of any fork once a test has started a thread.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def total(x):
    return 2 - np.sum(x**2)


def assert_same_iterates(solve, arguments, workers):
    runs = []
    for options in ({}, {"workers": workers}):
        seen = []
        res = solve(**arguments, callback=seen.append, options=options)
        runs.append((np.array(seen), res.nfev))  # after a map, one more call is made at the answer
        assert res.success
    assert np.array_equal(runs[0][0], runs[1][0]) and runs[0][1] in (runs[1][1], runs[1][1] - 1)


def test_processes_give_the_serial_iterates(solve):
    arguments = {"fun": rosen, "x0": np.zeros(3), "constraints": {"type": "ineq", "fun": total}}
    assert_same_iterates(solve, arguments, 2)


@pytest.mark.parametrize("arguments", [HS[71].arguments(0), circles(110, 0)[0], circles(110, 1)[0]])
def test_a_map_gets_the_differences_of_every_function(arguments):
    functions = set()

    def counted_map(task, points):
        functions.add(task.call)
        return map(task, points)

    def untraced(options, **given):
        return minimize(method=IPTR, options=options | {"trace": False}, **given)

    assert_same_iterates(untraced, arguments, counted_map)
    assert len(functions) == 2


def test_threads_may_share_a_function_that_returns_its_gradient():
    arguments = {"fun": lambda x: (rosen(x), rosen_der(x)), "x0": np.full(50, 1.2), "jac": True}
    serial = minimize(**arguments, method=IPTR)
    with ThreadPoolExecutor(4) as pool:
        threaded = minimize(**arguments, method=IPTR, options={"workers": pool.map})
    assert serial.success and np.array_equal(serial.x, threaded.x)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_serial_iterates():
    from dask.distributed import Client, LocalCluster

    arguments = {
        "fun": lambda x: np.sum((x - [2, 3, 6]) ** 2),
        "x0": np.ones(3),
        "constraints": {"type": "eq", "fun": lambda x: x @ x - 1},
    }
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert_same_iterates(lambda **given: minimize(method=IPTR, **given), arguments, client.map)
