"""One contract for every factorisation, and the KKT system on top of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from yabe_opt.linalg.factorisations import SINGULAR, Feral, Lapack, Qdldl, SuperLU
from yabe_opt.linalg.matrices import LowRankUpdate, from_scipy
from yabe_opt.linalg.optional import is_installed
from yabe_opt.linalg.refinement import refined_solve
from yabe_opt.subproblems import kkt_matrices
from yabe_opt.subproblems.kkt import KKTSystem

INSTALLED = [Lapack, *[Qdldl] * is_installed("qdldl"), *[Feral] * is_installed("feral")]
storages = pytest.mark.parametrize("dense", [True, False])


def symmetric(random, mask):
    values = np.triu(random.normal(size=mask.shape) * mask, 1)
    return (
        values
        + values.T
        + np.diag(random.choice([-3, 3], len(mask)) * random.uniform(1, 2, len(mask)))
    )


@pytest.mark.parametrize("back_end", [*INSTALLED, SuperLU])
@given(seed=st.integers(0, 10**6))
def test_inertia_and_solution_through_changes_of_value(back_end, seed):
    random = np.random.default_rng(seed)
    mask = random.random((20, 20)) < 0.2
    factors = None
    for _ in range(3):
        matrix, right = symmetric(random, mask), random.normal(size=20)
        lower = from_scipy(matrix, symmetric=True)
        factors = factors or back_end(lower.pattern)
        assert factors.factor(lower.data) == (np.linalg.eigvalsh(matrix) < 0).sum()
        np.testing.assert_allclose(matrix @ factors.solve(right), right, atol=1e-7)


@pytest.mark.parametrize("back_end", INSTALLED)  # SuperLU regularises a singular matrix
@pytest.mark.parametrize("values", [[1.0, 1.0, 1.0], [1.0, np.nan, 2.0], [0.0, 0.0, 0.0]])
@pytest.mark.parametrize("first", [True, False])
def test_a_singular_or_undefined_matrix_is_reported_and_survived(back_end, values, first):
    good = from_scipy(np.array([[2.0, 1], [1, -3]]), symmetric=True)
    factors = back_end(good.pattern)
    if not first:
        factors.factor(good.data)
    assert factors.factor(np.array(values)) == SINGULAR
    assert factors.factor(good.data) == 1
    np.testing.assert_allclose(factors.solve(np.array([3.0, -2])), [1, 1])


def test_refinement_removes_a_regularisation_larger_than_some_eigenvalues():
    diagonal = np.r_[1e-9, 3e-8, np.ones(50)]
    solution, error = refined_solve(
        lambda b: b / (diagonal + 1e-6), lambda v: diagonal * v, np.ones(52), 1e-10
    )
    assert error < 1e-10
    np.testing.assert_allclose(solution, 1 / diagonal, rtol=1e-7)


def loaded(hessian, jacobian, dense):
    system = KKTSystem(len(hessian), len(jacobian))
    if dense:
        system.load(hessian, jacobian)
    else:
        system.load(from_scipy(hessian, symmetric=True), from_scipy(jacobian))
    return system


@storages
@pytest.mark.parametrize(("row", "shifted"), [([0.0, 1.0], False), ([1.0, 0.0], True)])
def test_only_curvature_along_the_constraints_is_corrected(dense, row, shifted):
    system = loaded(np.diag([1.0, -1.0]), np.array([row]), dense)
    assert system.factor(np.zeros(2), np.zeros(1), convexify=False) != shifted
    assert system.factor(np.zeros(2), np.zeros(1))
    assert (system.shift > 1) == shifted == (system.shift > 0)


@storages
def test_repeated_rows_are_solved(dense):
    system = loaded(np.eye(2), np.ones((2, 2)), dense)
    assert system.factor(np.zeros(2), np.zeros(2))
    np.testing.assert_allclose(system.solve(np.array([0.0, 0, 2, 2]))[:2], [1, 1], atol=1e-8)


def test_pivoting_takes_over_when_refinement_fails(monkeypatch):
    monkeypatch.setattr(kkt_matrices, "_STATIC", 1e3)
    random = np.random.default_rng(0)
    hessian, jacobian = np.diag(np.logspace(-6, 2, 40)), random.normal(size=(15, 40))
    jacobian *= random.random(jacobian.shape) < 0.1
    jacobian[:, :15] += np.eye(15)
    system, right = loaded(hessian, jacobian, False), random.normal(size=55)
    monkeypatch.setattr(kkt_matrices, "fills_in", lambda *_: False)
    assert system.factor(np.zeros(40), np.zeros(15))
    whole = np.block([[hessian, jacobian.T], [jacobian, np.zeros((15, 15))]])
    np.testing.assert_allclose(whole @ system.solve(right), right, atol=1e-6)


def test_a_low_rank_update_is_solved_without_forming_it():
    random = np.random.default_rng(1)
    columns, weights = np.linalg.qr(random.normal(size=(30, 3)))[0], np.array([4.0, -0.5, 1.0])
    jacobian, right = random.normal(size=(4, 30)), random.normal(size=34)
    base = from_scipy(sparse.eye_array(30), symmetric=True)
    system = KKTSystem(30, 4)
    system.load(LowRankUpdate(base, 2.0, columns, weights), jacobian)
    assert system.factor(np.zeros(30), np.zeros(4))
    hessian = 3 * np.eye(30) + (columns * weights) @ columns.T
    whole = np.block([[hessian, jacobian.T], [jacobian, np.zeros((4, 4))]])
    np.testing.assert_allclose(whole @ system.solve(right), right, atol=1e-7)
