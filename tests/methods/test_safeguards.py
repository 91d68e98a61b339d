import re
from pathlib import Path

import numpy as np
import pytest
from problems import HS, INF, Known
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

from yabe_opt import IPTR, NMSQP, PFSQP, SSBSQP, TRSQP
from yabe_opt.methods import safeguards as shared_safeguards
from yabe_opt.methods.ssbsqp.sized_broyden import Member, SizedBroyden, broyden, critical

PAPER_RULES = {
    "IPTR": {"nonmonotone", "trust_region"},
    "NMSQP": {"nonmonotone", "armijo"},
    "TRSQP": {"trust_region"},
    "PFSQP": {"feasibility", "minimisation"},
    "SSBSQP": {"armijo"},
}
MANUAL = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")


def run(solve, number, **options):
    return solve(**HS[number].arguments(), options={"history": True, **options})


def rules(solve, numbers=tuple(HS), **options):
    runs = [run(solve, number, **options) for number in numbers]
    assert all(res.history[0].rule == "start" for res in runs)
    return {row.rule for res in runs for row in res.history[1:]}


def test_with_none_only_the_papers_steps_are_taken(solve, method):
    assert rules(solve, (1, 6, 7, 14, 39, 71), safeguards="none") == PAPER_RULES[method.__name__]


def test_every_other_step_names_its_safeguard_and_goes_with_it(solve, method):
    added = rules(solve) - PAPER_RULES[method.__name__]
    assert added and added <= set(method.safeguards)
    for name in added:
        assert name not in rules(solve, safeguards=set(method.safeguards) - {name})


def test_a_collection_names_what_is_kept(solve, method):
    for word, names in (("all", list(method.safeguards)), ("none", ())):
        by_word, by_names = run(solve, 71, safeguards=word), run(solve, 71, safeguards=names)
        assert by_word.nit == by_names.nit and (by_word.x == by_names.x).all()


def test_bounds_and_limits_hold_with_none(solve):
    res = run(solve, 71, safeguards="none", maxiter=2)
    assert (res.status, res.nit) == (9, 2) and res.x.min() >= 1 and res.x.max() <= 5


def test_an_unknown_name_only_warns(solve):
    with pytest.warns(OptimizeWarning, match='restoraton.*nearest is "restoration"') as seen:
        assert run(solve, 71, safeguards=["restoraton"]).success
    assert seen[0].filename == __file__


@pytest.mark.parametrize("value", ["restoration", 3, [1], True])
def test_a_wrong_value_is_refused(solve, value):
    with pytest.raises((TypeError, ValueError), match='option "safeguards" must be'):
        run(solve, 71, safeguards=value)


def test_disp_shows_the_rule(solve, capsys):
    res = run(solve, 71, disp=True)
    lines = capsys.readouterr().out.splitlines()[1 : res.nit + 2]
    assert [line.split()[-1] for line in lines] == [row.rule for row in res.history]


def test_the_manual_lists_each_safeguard_once_and_no_other():
    methods = (IPTR, NMSQP, TRSQP, PFSQP, SSBSQP)
    names = {name for method in methods for name in method.safeguards}
    assert sorted(re.findall(r"^- `(\w+)`: ", MANUAL, re.M)) == sorted(names)


@pytest.mark.parametrize("number", [14, 21, 37, 71])
def test_a_given_barrier_parameter_is_that_of_the_first_step(number):
    firsts = []
    for mu in (1e-3, 5.0):
        options = {"initial_barrier_parameter": mu, "history": True}
        res = minimize(**HS[number].arguments(), method=IPTR, options=options)
        assert res.success and res.history[1].barrier_parameter == mu
        firsts.append(res.history[1].fun)
    assert firsts[0] != firsts[1]


@pytest.mark.parametrize("form", ["B", "H"])
@pytest.mark.parametrize("member", [(None, 100.0), (-1e3, None)])
def test_phi_stays_within_its_margin(form, member):
    s, y = np.array([1.0, 0.0]), np.array([1.0, 2.0])
    model = SizedBroyden(Member(form, *member, "OL", "never"), np.eye(2), set(SSBSQP.safeguards))
    model.update(s, y, y)
    at_margin = broyden(np.eye(2), s, y, 1.0, -0.9 * critical(s @ y, s @ s, y @ y))
    np.testing.assert_allclose(model.hessian, at_margin)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_infeasibility_cap_holds_an_sqp_method_near_its_constraints(monkeypatch):
    def rows(x):  # Hock and Schittkowski's problem 56, whose merit function is unbounded below
        sines = np.sin(x[3:]) ** 2
        return np.append(x[:3] - 4.2 * sines[:3], x[0] + 2 * x[1] + 2 * x[2] - 7.2 * sines[3])

    def worst_violation(safeguards):
        start = np.append(np.ones(3), np.arcsin(np.sqrt([1 / 4.2] * 3 + [5 / 7.2])))
        res = minimize(
            lambda x: -x[:3].prod(), start, method=NMSQP,
            constraints={"type": "eq", "fun": rows},
            options={"safeguards": safeguards, "history": True},
        )  # fmt: skip
        return max(entry.constr_violation for entry in res.history)

    everything = set(NMSQP.safeguards)
    monkeypatch.setattr(shared_safeguards, "_MOST_INFEASIBLE", 1.0)
    assert worst_violation(everything) < 20 < worst_violation(everything - {"infeasibility_cap"})


def test_as_published_in_a_valley(solve):
    """A rho that the first step has raised must not stay high for good."""
    ball = {"type": "ineq", "fun": lambda x: 2 - x @ x, "jac": lambda x: -2 * x}
    res = solve(
        rosen, [-1.2, 1, 0.5], jac=rosen_der, hess=rosen_hess, bounds=[(-2, 2)] * 3,
        constraints=ball, options={"safeguards": "none"},
    )  # fmt: skip
    assert res.success and res.fun == pytest.approx(0.0362, abs=1e-3) and res.nit < 100


@pytest.mark.parametrize("method", [IPTR, NMSQP, TRSQP, SSBSQP])
def test_as_published_rho_falls_from_far_too_high(method):
    options = {"safeguards": "none", "history": True, "initial_constr_penalty": 1e4}
    res = minimize(**HS[71].arguments(), method=method, options=options)
    assert res.success and res.history[-1].constr_penalty < 1e3


def test_as_published_a_distant_curved_constraint_does_not_hold_the_steps_back():
    far = Known(
        lambda x: np.sqrt(1 + (x - 90) @ (x - 90)),
        [1.0, 2.0],
        1.0,
        lambda x: [1e6 - x @ x],
        (0, INF),
    )
    options = {"safeguards": "none", "initial_constr_penalty": 100}
    res = minimize(**far.arguments(), method=IPTR, options=options)
    assert res.success and res.nit < 20


def test_as_published_trsqp_scales_d_once_curvature_cuts_a_step():
    shares = np.arange(1, 100) / 100
    u = 25 + (-50 * np.log(shares)) ** (2 / 3)
    hs25 = Known(
        lambda x: np.sum((np.exp(-((u - x[1]) ** x[2]) / x[0]) - shares) ** 2), [100, 12.5, 3], 0.0,
        bounds=([0.1, 0, 0], [100, 25.6, 5]),
    )  # fmt: skip
    options = {"safeguards": "none", "maxiter": 300}
    res = minimize(**hs25.arguments(), method=TRSQP, options=options)
    assert res.success and res.fun < 1e-10
