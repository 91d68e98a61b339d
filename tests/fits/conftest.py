from functools import partial

import pytest

import yabe_opt


@pytest.fixture(scope="session", params=["IPTR", "NMSQP", "TRSQP", "PFSQP"])
def fit(request):
    """`least_squares` with each method that takes a Hessian."""
    return partial(yabe_opt.least_squares, method=getattr(yabe_opt, request.param))
