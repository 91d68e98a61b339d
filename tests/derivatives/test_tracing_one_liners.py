"""Terms like those of public objectives: each is followed, or its refusal names it and its line."""

import numpy as np
import pytest
from one_liners import ONE_LINERS, N

from yabe_opt.derivatives.tracing import Untraceable, record

RANDOM = np.random.default_rng(1)
START = RANDOM.permutation(np.linspace(0.11, 0.85, N)) + RANDOM.uniform(0, 0.005, N)
NEXT, DIRECTION = START + 1e-4 * RANDOM.normal(size=N), RANDOM.normal(size=N)
REFUSED = {"skew": "kurt"}  # its 200 inputs are more than the variables


def flat(output):
    return np.ravel(np.asarray(output, dtype=float))


@pytest.mark.filterwarnings("ignore")  # the libraries' own, about np.matrix and the like
@pytest.mark.parametrize("name", [name for name in ONE_LINERS if name not in REFUSED])
def test_its_tape_has_the_value_and_the_slope_at_another_point(name):
    function = ONE_LINERS[name]
    output, recording = record(function, START.copy())
    assert np.array_equal(flat(output), flat(function(START.copy())))
    assert not recording.is_constant and not recording.error_at(NEXT, flat(function(NEXT.copy())))
    ahead, behind = (flat(function(NEXT + step * DIRECTION)) for step in (1e-6, -1e-6))
    weights = np.cos(np.arange(ahead.size))
    slope = pytest.approx(weights @ (ahead - behind) / 2e-6, rel=1e-6, abs=1e-6)
    assert recording.gradient(weights) @ DIRECTION == slope
    if ahead.size < 100:
        assert weights @ (recording.jacobian() @ DIRECTION) == slope


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_operation_and_its_line(name):
    line = ONE_LINERS[name].__code__.co_firstlineno
    with pytest.raises(Untraceable, match=f"{REFUSED[name]} at .*one_liners.py, line {line}"):
        record(ONE_LINERS[name], START.copy())[1].gradient()
