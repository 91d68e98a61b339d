"""The option `starts`."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import yabe_opt
from yabe_opt import IPTR
from yabe_opt.adapters import starts

BOX = [(-5, 5)] * 2


def wells(x):
    """Himmelblau's four minima, tilted so that the one near (-3.8, -3.3) is lowest."""
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + x[0] + 0.5 * x[1]


def from_starts(fun=wells, x0=(3, 2), bounds=BOX, more=(), **options):
    options = {"starts": 12} | options
    return minimize(fun, x0, method=IPTR, bounds=bounds, options=options, **dict(more))


def assert_same(first, second):
    assert np.array_equal(first.x, second.x) and first.nfev == second.nfev
    assert [(m.fun, m.count) for m in first.minima] == [(m.fun, m.count) for m in second.minima]


def test_the_minima_are_listed_lowest_first(solve):
    res = solve(wells, [3, 2], bounds=BOX, options={"starts": 20, "rng": 0})
    assert res.success and res.x == pytest.approx([-3.8, -3.3], abs=0.05)
    values = [minimum.fun for minimum in res.minima]
    assert len(values) == 4 and values == sorted(values) and values[0] == res.fun
    assert sum(minimum.count for minimum in res.minima) == 20
    assert all(wells(minimum.x) == minimum.fun for minimum in res.minima)
    report = yabe_opt.explain(pickle.loads(pickle.dumps(res)))
    assert "Minima: 4" in report and f"{values[3]:.10g}" in report


def test_x0_is_first_and_the_counts_are_of_the_whole():
    points = []
    res = from_starts(lambda x: points.append(x) or wells(x))
    assert points[0].tolist() == [3, 2] and res.nfev == len(points) and np.abs(points).max() <= 5
    assert from_starts(starts=1).nfev == minimize(wells, [3, 2], method=IPTR, bounds=BOX).nfev


def test_a_seed_gives_the_same_starts():
    assert_same(from_starts(rng=3), from_starts(rng=np.random.default_rng(3)))
    assert from_starts(rng=3).nfev != from_starts(rng=4).nfev


@pytest.mark.parametrize("bounds", [None, [(None, 1), (-1e20, 1e20)]])
def test_without_bounds_the_starts_are_around_x0(bounds):
    assert len(from_starts(x0=[0, 0], bounds=bounds, starts=30).minima) >= 2


def test_given_points():
    res = from_starts(starts=[[-3, 3], [3, 2], [-3, 3.1]])
    assert [minimum.count for minimum in res.minima] == [2, 1]


def test_a_flat_minimum_is_one_and_near_minima_are_two():
    assert len(from_starts(lambda x: np.sum((x - 1) ** 4)).minima) == 1
    res = from_starts(
        lambda x: np.sum((x**2 - 1) ** 2), [1, 1], [(-1e4, 1e4)] * 2, starts=[[-1, 1]]
    )
    assert len(res.minima) == 2


def raising(x):
    if x[0] > 1:
        raise RuntimeError("no mesh")
    return (x[0] + 2) ** 2 + x[1] ** 2


@pytest.mark.parametrize(
    ("fun", "more"),
    [
        (raising, {}),
        (lambda x: np.nan if x[0] > 1 else raising(x), {}),
        (lambda x: 0 * math.sqrt(1 - x[0]) + raising(x), {}),
        (raising, {"constraints": NonlinearConstraint(np.sum, -9, -1, keep_feasible=True)}),
    ],
)
def test_a_start_that_cannot_be_evaluated_ends_no_other(fun, more):
    res = from_starts(fun, more=more)
    assert res.success and res.x == pytest.approx([-2, 0], abs=1e-4)
    assert "could not be evaluated" in res.message


def test_if_no_start_can_be_evaluated_x0_says_why():
    assert from_starts(lambda x: np.nan).status == 13
    with pytest.raises(IndexError):
        from_starts(lambda x: x[2])


def test_without_a_success_the_result_is_the_best_failure():
    res = from_starts(maxiter=2)
    assert not res.success and res.minima == []
    assert res.fun < minimize(wells, [3, 2], method=IPTR, options={"maxiter": 2}).fun


@pytest.mark.parametrize("workers", [1, map])
def test_the_limit_on_evaluations_holds_for_the_whole(workers):
    points = []
    res = from_starts(lambda x: points.append(x) or wells(x), maxfev=150, workers=workers)
    assert res.success and 140 < len(points) == res.nfev <= 150 and "left out" in res.message


@pytest.mark.parametrize("workers", [1, map])
def test_the_limit_on_time_holds_for_the_whole(workers, monkeypatch):
    clock = iter(range(0, 10**6, 100))
    monkeypatch.setattr(starts, "time", lambda: next(clock))
    res = from_starts(maxtime=350, workers=workers)
    assert sum(minimum.count for minimum in res.minima) == 3 and "9 were left out" in res.message


def test_a_callback_stops_all_the_starts():
    def callback(x):
        if x[0] < 0:
            raise StopIteration

    assert "left out" in from_starts(more={"callback": callback}).message


def test_an_interruption_carries_the_best_of_all():
    calls = []

    def fun(x):
        if len(calls) == 500:
            raise KeyboardInterrupt
        return calls.append(x) or wells(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        from_starts(fun, starts=30)
    assert caught.value.result.success and len(caught.value.result.minima) > 1


def test_workers_change_nothing():
    serial = from_starts()
    assert_same(from_starts(workers=2), serial)
    with ThreadPoolExecutor(3) as pool:
        assert_same(from_starts(workers=pool.map), serial)


@pytest.mark.filterwarnings("ignore:::distributed")
def test_dask_changes_nothing(tmp_path):
    from dask.distributed import Client

    with Client(processes=False, dashboard_address=None, local_directory=tmp_path) as client:
        for _ in range(2):
            res = from_starts(workers=client.map, checkpoint=tmp_path / "run.jsonl")
            assert_same(res, from_starts())


def test_the_progress_bar_counts_the_starts(capsys):
    from_starts(progress=True)
    assert "12/12" in capsys.readouterr().err


def test_a_fit_from_several_starts():
    t = np.linspace(0, 6, 80)

    def wave(t, height, rate):
        return height * np.sin(rate * t)

    arguments = {"bounds": (0, 8), "p0": [1, 1], "full_output": True}
    popt, pcov, details, *_ = yabe_opt.curve_fit(
        wave, t, wave(t, 2, 5) + 0.01 * np.cos(31 * t), options={"starts": 20}, **arguments
    )
    assert popt == pytest.approx([2, 5], abs=0.01) and np.isfinite(pcov).all()
    assert details["result"].minima[0].cost == details["result"].cost
    limited = yabe_opt.least_squares(
        lambda p: wave(t, *p) - t, [1, 1], max_nfev=30, options={"starts": 20}
    )
    assert limited.nfev <= 30


@pytest.mark.parametrize(
    "options",
    [{"starts": 0}, {"starts": 2.5}, {"starts": "many"}, {"starts": [[1, 2, 3]]},
     {"starts": [[np.nan, 0]]}, {"rng": "seed"}, {"rng": -1}],
)  # fmt: skip
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        from_starts(**options)
