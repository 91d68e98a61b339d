import os
from functools import partial

import pytest
from hypothesis import settings
from scipy.optimize import minimize

import yabe_opt
from yabe_opt.derivatives.tracing.dialect import SUPPORTED

collect_ignore_glob = [] if SUPPORTED else ["derivatives/test_tracing*.py"]
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", params=["IPTR", "NMSQP", "TRSQP", "PFSQP", "SSBSQP"])
def method(request):
    return getattr(yabe_opt, request.param)


@pytest.fixture(scope="session")
def solve(method):
    """`minimize` with each method in turn."""
    return partial(minimize, method=method)
