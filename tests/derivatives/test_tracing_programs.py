"""Random programs under the hooks, against plain runs: value, side effects and gradient."""

import re
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from random_programs import compiled, programs

from yabe_opt.derivatives.tracing import Untraceable, record

LOSES_X = re.compile(r"round|tobytes|float32|removeprefix")


def observed(call):
    """Its result, what it logged, and its warnings."""
    log = []
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = call(log)
    return result, log, [(str(w.message), w.filename, w.lineno) for w in seen]


@settings(max_examples=150)
@given(source=programs(), seed=st.integers(0, 1000))
def test_a_random_program_is_unharmed_and_its_gradient_is_right(source, seed):
    function, random = compiled(source), np.random.default_rng(seed)
    x, direction = random.uniform(-1, 1, 12), random.normal(size=12)
    value, *effects = observed(lambda log: function(x.copy(), log))
    (output, recording), *traced_effects = observed(lambda log: record(function, x.copy(), log))
    assert (type(output), output, traced_effects) == (type(value), value, effects)

    def plain(t):
        return float(observed(lambda log: function(x + t * direction, log))[0])

    try:
        is_followed = not any(
            recording.error_at(x + t * direction, plain(t)) for t in (-2e-6, 2e-6)
        )
    except Untraceable as reason:
        assert LOSES_X.search(source) and re.search(r"<program>, line \d+", str(reason))
        return
    if is_followed:  # else the tape is at a branch or has lost x, and its values have shown that
        assert recording.move_to(x)
        ahead, behind = (plain(1e-7) - value) / 1e-7, (value - plain(-1e-7)) / 1e-7
        at_kink = abs(ahead - behind) > 1e-4
        assert at_kink or abs(recording.gradient() @ direction - (ahead + behind) / 2) < 1e-5
    else:
        assert LOSES_X.search(source) or re.search(r" if |max|min|sorted|match|[ab] > ", source)
