from itertools import pairwise

import numpy as np
import pytest
from problems import HS, MARATOS, circles
from scipy.optimize import minimize

from yabe_opt import NMSQP, PFSQP, SSBSQP, TRSQP
from yabe_opt.subproblems.qp import QPSolver


def maratos(variant):
    arguments = MARATOS.arguments() | {"hess": lambda x: np.eye(2)}
    arguments["constraints"][0].hess = lambda x, v: np.zeros((2, 2))  # G = I, as in the paper
    options = {"variant": variant, "history": True}
    res = minimize(**arguments, method=NMSQP, options=options)
    assert res.success
    np.testing.assert_allclose(res.x, [1, 0], atol=1e-7)
    return res.history


def test_the_monotone_variant_cuts_its_steps_in_the_maratos_example():
    rows = maratos("monotone")
    assert sum(row.step_length < 1 and row.kkt_residual < 0.1 for row in rows) >= 3
    assert rows[-1].nfev > maratos("A")[-1].nfev


@pytest.mark.parametrize("variant", ["A", "B"])
def test_nonmonotone_variants_end_with_unit_steps_and_one_evaluation_each(variant):
    tail = maratos(variant)[-4:]
    assert [row.step_length for row in tail[1:]] == [1, 1, 1]
    assert np.diff([row.nfev for row in tail]).tolist() == [1, 1, 1]


@pytest.mark.parametrize("rounds", [1, 4])
def test_trsqp_gives_the_qp_solver_only_positive_diagonals(monkeypatch, rounds):
    hessians, convex = [], QPSolver.convex

    def watched(self, program, penalty=None):
        hessians.append(program.hessian)
        return convex(self, program, penalty)

    monkeypatch.setattr(QPSolver, "convex", watched)
    problem = HS[37]  # its Hessian is indefinite everywhere
    res = minimize(**problem.arguments(), method=TRSQP, options={"active_set_rounds": rounds})
    assert res.success and res.fun == pytest.approx(problem.best) and res.nit <= 12
    assert all((np.sign(hessian) == np.eye(3)).all() for hessian in hessians)


@pytest.mark.parametrize("method", [NMSQP, TRSQP, PFSQP])
def test_sparse_methods_solve_what_no_dense_array_could_hold(method):
    arguments, best = circles(6000)
    res = minimize(**arguments, method=method)
    assert res.success and np.abs(res.x - best).max() < 1e-7


@pytest.mark.parametrize("safeguards", ["all", "none"])
def test_pfsqp_minimises_only_within_delta(safeguards):
    options, steps = {"history": True, "safeguards": safeguards}, []
    for number in (1, 6, 7, 39, 71):
        res = minimize(**HS[number].arguments(), method=PFSQP, options=options)
        assert res.success and "constr_penalty" not in res
        steps += [pair for pair in pairwise(res.history) if pair[1].rule == "minimisation"]
    assert steps
    for before, after in steps:
        assert after.fun < before.fun + 1e-12
        assert max(before.constr_violation, after.constr_violation) < after.violation_bound


@pytest.mark.parametrize("form", ["B", "H"])
@pytest.mark.parametrize(
    "options",
    [
        {"phi": 0}, {"phi": 1}, {"phi": 0.5}, {"phi": -0.3}, {"psi": 0}, {"psi": 1.5},
        {"sizing": "never"}, {"sizing": "first"}, {"sizing": "always"}, {"sizing_factor": "IOL"},
        {"secant": "S", "augmentation": 1}, {"secant": "A-sizing", "augmentation": 1},
        {"augmentation": 0}, {"augmentation": 10},
    ],
    ids=str,
)  # fmt: skip
def test_every_member_of_the_sized_family_solves(form, options):
    for number in (7, 71):
        res = minimize(**HS[number].arguments(1), method=SSBSQP, options={"form": form, **options})
        assert res.success and res.fun == pytest.approx(HS[number].best)


def test_ssbsqp_refuses_a_large_problem_before_any_call():
    with pytest.raises(ValueError, match="x0 must have at most 2000 variables.*IPTR"):
        minimize(lambda x: 1 / 0, np.zeros(2001), method=SSBSQP)


@pytest.mark.parametrize("method", [NMSQP, TRSQP, PFSQP, SSBSQP])
@pytest.mark.parametrize("name", ["daqp", "piqp", "highs"])
def test_each_qp_solver_can_be_chosen(method, name, capfd):
    res = minimize(**HS[71].arguments(), method=method, options={"qp_solver": name})
    assert res.success and res.fun == pytest.approx(HS[71].best)
    assert capfd.readouterr() == ("", "")
