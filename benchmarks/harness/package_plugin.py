"""A pytest plugin that runs another package's tests under `patch_scipy`, and meters its solves."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from time import perf_counter
from typing import Any

import pytest
import scipy.optimize

import yabe_opt
from yabe_opt import patch_scipy

_minimize = scipy.optimize.minimize
_solves: list[tuple[int, float]] = []  # of the current test: evaluations and seconds
_tests: dict[str, dict[str, Any]] = {}


def _metered(*arguments: Any, **keywords: Any) -> Any:
    start = perf_counter()
    result = _minimize(*arguments, **keywords)
    if "multipliers" in result or "constr_violation" in result:  # SLSQP, trust-constr or ours
        _solves.append((int(result.nfev), perf_counter() - start))
    return result


scipy.optimize.minimize = _metered  # before the package under test imports it


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--solver", help="a yabe_opt method, or scipy to leave the calls alone")
    parser.addoption("--record", type=Path, help="where to write each test's outcome and cost")


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session: pytest.Session) -> Iterator[None]:
    name = session.config.getoption("solver")
    with nullcontext() if name == "scipy" else patch_scipy(getattr(yabe_opt, name)):
        return (yield)


def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    test = _tests.setdefault(report.nodeid, {"passed": True, "solves": []})
    test["passed"] &= report.passed
    test["solves"] += _solves
    _solves.clear()


def pytest_sessionfinish(session: pytest.Session) -> None:
    session.config.getoption("record").write_text(json.dumps(_tests))
