"""Every rule against central differences, alone and in random compositions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from idioms import IDIOMS
from scipy import linalg, sparse

from yabe_opt.derivatives.tracing import Untraceable, record
from yabe_opt.derivatives.tracing.rules import elementwise, reductions

seeds = st.integers(0, 10**6)


def flat(output):
    if isinstance(output, list):
        return np.concatenate([flat(part) for part in output])
    return np.ravel(output).astype(float)


def check(function, x):
    output, recording = record(function, x.copy())
    assert np.array_equal(flat(output), flat(function(x.copy())))
    steps = 1e-6 * np.eye(x.size)
    expected = np.array([flat(function(x + s)) - flat(function(x - s)) for s in steps]).T / 2e-6
    jacobian = recording.jacobian()
    jacobian = jacobian.toarray() if sparse.issparse(jacobian) else jacobian
    tolerance = 1e-6 * (1 + np.abs(expected).max() + np.abs(flat(output)).max())
    np.testing.assert_allclose(jacobian, expected, atol=tolerance)
    weights = np.cos(np.arange(len(jacobian)))
    np.testing.assert_allclose(recording.gradient(weights), weights @ jacobian, atol=tolerance)


def point(seed):
    """No two entries are within a difference step of each other."""
    random = np.random.default_rng(seed)
    return random.permutation(np.linspace(0.11, 0.85, 12)) + random.uniform(0, 0.04, 12)


def name_of(function):
    return function.__name__


@pytest.mark.parametrize("name", IDIOMS)
@settings(max_examples=3)
@given(seed=seeds)
def test_idiom(name, seed):
    check(IDIOMS[name], point(seed))


@pytest.mark.parametrize("ufunc", elementwise.UNARY, ids=name_of)
@settings(max_examples=3)
@given(seed=seeds)
def test_function_of_one_array(ufunc, seed):
    check(
        lambda x: [ufunc(x + (ufunc is np.arccosh)), ufunc(x[0] + (ufunc is np.arccosh))],
        point(seed),
    )


@pytest.mark.parametrize("ufunc", elementwise.BINARY, ids=name_of)
@settings(max_examples=3)
@given(seed=seeds)
def test_function_of_two_arrays_that_broadcast(ufunc, seed):
    check(lambda x: [ufunc(x[:3, None], x[3:7]), ufunc(x, 0.37), ufunc(0.37, x[8])], point(seed))


@pytest.mark.parametrize("function", elementwise.SCALAR, ids=name_of)
def test_function_of_floats(function):
    count, shift = elementwise.SCALAR[function].nin, function.__name__ == "acosh"
    check(lambda x: function(*(x[:count] + shift)), point(0))


@pytest.mark.parametrize("function", reductions.REDUCTIONS, ids=name_of)
@settings(max_examples=6)
@given(seed=seeds, axis=st.sampled_from([None, 0, -1, (0, 2)]), keep=st.booleans())
def test_reduction(function, seed, axis, keep):
    check(lambda x: function(x.reshape(2, 3, 2), axis=axis, keepdims=keep), point(seed))


@pytest.mark.parametrize("function", [np.convolve, np.correlate])
@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("split", [3, 4, 5, 6, 7, 8, 9])
def test_convolution(function, mode, split):
    check(lambda x: function(x[:split], x[split:], mode), point(split))


def overwrite(a, b):
    a[::2, 1:] = b[1:, :-1]


def multiply_in_place(a, b):
    a *= b[0]


def add_to_a_view(a, b):
    a.T[1] += np.sin(b[:, 2])


def write_an_entry(a, b):
    a[2, 3] = float(b[0, 0]) * a[1, 1]


MOVES = [
    overwrite, multiply_in_place, add_to_a_view, write_an_entry,
    lambda a, b: a[::-1], lambda a, b: a.reshape(4, 3).T, lambda a, b: a + b[:, :1],
    lambda a, b: np.tanh(a * b), lambda a, b: a / (2 + np.cos(b.sum(0))),
    lambda a, b: a @ b.T @ a / 9, lambda a, b: np.cumsum(a, 1) - b.mean(),
    lambda a, b: np.where(np.eye(3, 4) > 0, a, b), lambda a, b: np.array([a[0], b[1], np.ones(4)]),
    lambda a, b: a[[0, 0, 2]], lambda a, b: np.asfortranarray(a), lambda a, b: np.zeros((3, 4)),
]  # fmt: skip


@settings(max_examples=150)
@given(seed=seeds, program=st.lists(st.tuples(st.sampled_from(MOVES), seeds, seeds), max_size=8))
def test_random_compositions_with_views_and_writes(seed, program):
    def function(x):
        pool = [x.reshape(3, 4), x.reshape(3, 4) ** 2]
        for move, first, second in program:
            made = move(pool[first % len(pool)], pool[second % len(pool)])
            pool += [] if made is None else [made]
        return pool

    check(function, point(seed))


def test_a_long_recurrence_with_many_rows():
    def states(x):
        path = [0.0]
        for k in range(120):
            path.append(0.9 * path[-1] + np.sin(x[k % 12] * path[-1] + 1))
        return path

    check(states, point(0))


def test_the_pattern_comes_with_the_jacobian():
    x = np.linspace(1, 2, 50_000)
    jacobian = record(lambda x: np.diff(x) ** 2, x)[1].jacobian()
    assert sparse.issparse(jacobian) and jacobian.nnz == 2 * 49_999


@pytest.mark.parametrize(
    ("function", "operation"),
    [
        (lambda x: np.round(x, 2).sum(), "round"),
        (lambda x: round(x[0], 2), "round"),
        (lambda x: x.astype(np.float32).sum(), "astype"),
        (lambda x: (x // 0.1).sum(), "//"),
    ],
)
def test_what_cannot_be_followed_is_named_with_its_line(function, operation):
    line = function.__code__.co_firstlineno
    with pytest.raises(Untraceable, match=f"test_tracing_rules.py, line {line}") as raised:
        record(function, point(0))[1].jacobian()
    assert operation in str(raised.value).replace(__file__, "")


def test_an_obstacle_that_the_output_does_not_use_is_none():
    log = []
    check(lambda x: (log.append(np.round(x, 2)), x @ x)[1], point(0))


@pytest.mark.parametrize("subset", [None, [0, 1], [2, 2]])
@pytest.mark.parametrize("part", ["eigvalsh", "values", "vectors"])
def test_the_frequencies_and_modes_of_a_structure(part, subset):
    """With more entries in K and M than variables, differences of the call would not pay."""
    springs = np.random.default_rng(0).normal(size=(6, 9, 9))
    springs = springs @ springs.mT

    def modal(x):
        stiffness, mass = np.tensordot(x, springs, 1), np.diag(np.arange(1, 10) + x @ x) + x[0] / 9
        if part == "eigvalsh":
            return linalg.eigvalsh(stiffness, mass, subset_by_index=subset)
        values, vectors = linalg.eigh(stiffness, b=mass, subset_by_index=subset)
        return values if part == "values" else (vectors[0] * vectors).ravel()

    check(modal, np.linspace(1, 2, 6))
