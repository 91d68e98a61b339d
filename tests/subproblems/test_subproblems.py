"""One contract for every QP back end, and the LP."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yabe_opt.linalg.matrices import LowRankUpdate, from_scipy
from yabe_opt.linalg.optional import is_installed
from yabe_opt.problem.calls import Meter
from yabe_opt.subproblems import qp_back_ends
from yabe_opt.subproblems.highs import LPSolver
from yabe_opt.subproblems.programs import Infeasible, Program, Solution
from yabe_opt.subproblems.qp import QPSolver

BACK_ENDS = qp_back_ends.BUILT_IN | {
    "qpsolvers": partial(qp_back_ends.solve_with_qpsolvers, "daqp"),
}
if not is_installed("daqp"):
    del BACK_ENDS["daqp"], BACK_ENDS["qpsolvers"]
seeds = st.integers(0, 10**6)


def built_around_an_answer(seed, dense=True, n=8, m=4):
    """One equality, rows at each limit and a free one; a variable at each bound."""
    random = np.random.default_rng(seed)
    root, jacobian, d = (
        random.normal(size=(n, n)),
        random.normal(size=(m, n)),
        random.normal(size=n),
    )
    hessian = root @ root.T + np.eye(n)
    signs = np.r_[1, -1, np.zeros(n - 2), -1, 1, -1, 0]
    multipliers, values = signs * random.uniform(0.5, 2, n + m), np.r_[d, jacobian @ d]
    lower = np.where(signs > 0, values, np.where(signs < 0, -np.inf, values - 1))
    upper = np.where(signs < 0, values, np.inf)
    lower[n] = upper[n]
    gradient = jacobian.T @ multipliers[n:] + multipliers[:n] - hessian @ d
    if not dense:
        hessian, jacobian = from_scipy(hessian, symmetric=True), from_scipy(jacobian)
    return Program(hessian, gradient, jacobian, lower, upper, 1), Solution(d, multipliers)


def assert_same(found, answer, atol):
    np.testing.assert_allclose(found.d, answer.d, atol=atol)
    np.testing.assert_allclose(found.multipliers, answer.multipliers, atol=100 * atol)


def contradictory():
    limits = np.array([-np.inf, -np.inf, 1, 2]), np.array([np.inf, np.inf, 1, 2])
    return Program(np.eye(2), np.zeros(2), np.ones((2, 2)), *limits, 2)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("name", BACK_ENDS)
def test_back_end_finds_the_answer_and_its_multipliers_in_silence(name, dense, capfd):
    for seed in range(5):
        program, answer = built_around_an_answer(seed, dense)
        assert_same(BACK_ENDS[name](program, 5.0), answer, 1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("name", ["clarabel", "osqp", "scs"])
def test_the_contract_holds_for_the_back_ends_of_qpsolvers(name, dense, capfd, monkeypatch):
    pytest.importorskip(name)
    solve = qp_back_ends.back_end(name)
    monkeypatch.setattr(QPSolver, "_order", lambda *_: [solve])  # no fallback may cover for it
    for seed in range(5):
        program, answer = built_around_an_answer(seed, dense)
        assert_same(solve(program, 5.0), answer, 1e-2)
        assert_same(QPSolver(8, 4, name, Meter()).convex(program), answer, 1e-9)
    assert QPSolver(2, 2, name, Meter()).convex(contradictory()) is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["auto", "daqp", "piqp", "highs"])
@given(seed=seeds, dense=st.booleans())
def test_the_checked_solver_is_exact(name, seed, dense):
    program, answer = built_around_an_answer(seed, dense)
    assert_same(QPSolver(8, 4, name, Meter()).convex(program), answer, 1e-9)


@pytest.mark.parametrize("name", ["auto", "daqp", "piqp", "highs"])
def test_inconsistent_constraints_are_refused_or_relaxed(name):
    solver = QPSolver(2, 2, name, Meter())
    assert solver.convex(contradictory()) is None
    relaxed = solver.convex(contradictory(), penalty=1.0)
    assert relaxed.relaxed and relaxed.d.sum() == pytest.approx(1.0)


@pytest.mark.parametrize("wrong", [None, np.nan, 50.0])
def test_a_wrong_answer_falls_through_to_the_next_back_end(monkeypatch, wrong):
    def broken(program, seconds):
        return wrong and Solution(np.full(8, wrong), np.full(12, wrong))

    monkeypatch.setitem(qp_back_ends.BUILT_IN, "daqp", broken)
    program, answer = built_around_an_answer(3)
    assert_same(QPSolver(8, 4, "auto", Meter()).convex(program), answer, 1e-8)


def test_highs_is_not_given_a_qp_that_defeats_daqp_and_piqp(monkeypatch):
    """On nearly dependent constraints its QP solver can corrupt the heap, and end the process."""
    pytest.importorskip("daqp"), pytest.importorskip("piqp")
    tried = []
    for name in qp_back_ends.BUILT_IN:
        monkeypatch.setitem(qp_back_ends.BUILT_IN, name, lambda *_, n=name: tried.append(n))
    assert QPSolver(8, 4, "auto", Meter()).convex(built_around_an_answer(3)[0]) is None
    assert tried == ["daqp", "piqp"]


@pytest.mark.parametrize("name", BACK_ENDS)
def test_a_constraint_without_limits_is_taken_in_silence(name, capfd):
    program, answer = built_around_an_answer(1)
    program.lower[-1] = -np.inf
    assert_same(BACK_ENDS[name](program, 5.0), answer, 1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("name", BACK_ENDS)
def test_arrays_may_be_read_only_and_strided(name, dense):
    def awkward(part):
        if not isinstance(part, np.ndarray):
            return type(part)(part.pattern, awkward(part.data))
        view = np.repeat(part, 2, axis=-1)[..., ::2] if part.ndim == 1 else part.copy()
        view.flags.writeable = False
        return view

    program, answer = built_around_an_answer(2, dense)
    names = "hessian", "gradient", "jacobian", "lower", "upper"
    program = replace(program, **{name: awkward(getattr(program, name)) for name in names})
    assert_same(BACK_ENDS[name](program, 5.0), answer, 1e-6)


def test_daqp_sees_contradictory_equalities():
    pytest.importorskip("daqp")
    with pytest.raises(Infeasible):
        qp_back_ends.solve_with_daqp(contradictory(), 1.0)


@pytest.mark.parametrize("dense", [True, False])
def test_a_hessian_that_is_indefinite_across_the_equalities_is_solved_exactly(dense):
    program, answer = built_around_an_answer(5)
    row = program.jacobian[0]
    hessian = program.hessian - 100 * np.outer(row, row)
    program = replace(
        program, hessian=hessian, gradient=program.gradient + 100 * row * (row @ answer.d)
    )
    if not dense:
        program.hessian, program.jacobian = from_scipy(hessian, True), from_scipy(program.jacobian)
    assert_same(QPSolver(8, 4, "auto", Meter()).local(program), answer, 1e-8)


def test_a_low_rank_hessian_is_solved():
    program, answer = built_around_an_answer(7)
    values, vectors = np.linalg.eigh(program.hessian)
    zero = from_scipy(np.zeros((8, 8)), symmetric=True)
    program.hessian = LowRankUpdate(zero, values[3], vectors, values - values[3])
    assert_same(QPSolver(8, 4, "auto", Meter()).convex(program), answer, 1e-8)


def test_the_lp_gives_multipliers_and_reuses_its_basis():
    jacobian, upper = np.array([[1.0, 1], [1, 3]]), np.array([np.inf, np.inf, 4, 6])
    program = Program(None, np.array([-3.0, -5]), jacobian, np.r_[0, 0, -np.inf, -np.inf], upper, 0)
    solver = LPSolver()
    for pivots_needed in (True, False):
        assert_same(solver.solve(program, 5.0), Solution(np.r_[3, 1], np.r_[0, 0, -2, -1]), 1e-12)
        assert (solver._solver.getInfo().simplex_iteration_count > 0) == pivots_needed
