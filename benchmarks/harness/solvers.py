"""Every solver behind one call: solve(problem, derivatives) -> (x, success, iterations)."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import yabe_opt

from ..problems.problem import Problem

MAX_ITERATIONS = 3000

Answer = tuple[np.ndarray, bool, int]
Solver = Callable[[Problem, str], Answer]


def scipy_arguments(p: Problem, derivatives: str) -> dict:
    """The problem as a scipy user writes it. With no derivatives that is the old dict style."""
    arguments: dict = {"constraints": []}
    if np.isfinite(p.xl).any() or np.isfinite(p.xu).any():
        arguments["bounds"] = Bounds(p.xl, p.xu)
    if derivatives == "none":
        equal = p.cl == p.cu
        low, high = np.isfinite(p.cl) & ~equal, np.isfinite(p.cu) & ~equal

        def slack(x: np.ndarray) -> np.ndarray:
            c = p.c(x)
            return np.concatenate([c[low] - p.cl[low], p.cu[high] - c[high]])

        if equal.any():
            arguments["constraints"].append(
                {"type": "eq", "fun": lambda x: p.c(x)[equal] - p.cl[equal]}
            )
        if low.any() or high.any():
            arguments["constraints"].append({"type": "ineq", "fun": slack})
        return arguments
    arguments["jac"] = p.grad
    second = {}
    if derivatives == "exact":
        arguments["hess"], second["hess"] = p.hess, p.chess
    if p.m:
        arguments["constraints"] = [NonlinearConstraint(p.c, p.cl, p.cu, jac=p.jac, **second)]
    return arguments


def through_scipy(method: Any, options: dict, p: Problem, derivatives: str) -> Answer:
    result = minimize(
        p.f, p.x0.copy(), method=method, options=options, **scipy_arguments(p, derivatives)
    )
    return result.x, bool(result.success), int(result.get("nit", 0))


def lower_hessian(p: Problem) -> tuple[Any, Callable[..., np.ndarray]]:
    """Coordinates of the Lagrangian Hessian's lower triangle, and a function for its entries."""
    (r1, c1), (r2, c2) = p.coordinates["hess"], p.coordinates["chess"]
    keep1, keep2 = r1 >= c1, r2 >= c2
    keys = np.concatenate([r1[keep1] * p.n + c1[keep1], r2[keep2] * p.n + c2[keep2]])
    unique, slot = np.unique(keys, return_inverse=True)

    def entries(x: np.ndarray, v: np.ndarray, weight: float) -> np.ndarray:
        constraint_part = p.evaluate("chess", x, v)[keep2] if p.m else np.empty(0)
        parts = np.concatenate([weight * p.evaluate("hess", x)[keep1], constraint_part])
        return np.bincount(slot, parts, unique.size).astype(float)

    return divmod(unique, p.n), entries


def ipopt_style(package: str, p: Problem, derivatives: str) -> Answer:
    """IPOPT (cyipopt) or POUNCE through its native sparse interface."""
    module = importlib.import_module(package)
    if derivatives == "none":
        arguments = scipy_arguments(p, derivatives)
        result = module.minimize_ipopt(p.f, p.x0.copy(), options={"sb": "yes"}, **arguments)
        return result.x, result.status in (0, 1), result.nit
    iterations = [0]
    callbacks = SimpleNamespace(
        objective=p.f,
        gradient=p.grad,
        constraints=p.c,
        jacobian=partial(p.evaluate, "jac"),
        jacobianstructure=lambda: p.coordinates["jac"],
    )
    if package == "cyipopt":
        callbacks.intermediate = lambda _, count, *rest: iterations.append(count)
    if derivatives == "exact":
        structure, callbacks.hessian = lower_hessian(p)
        callbacks.hessianstructure = lambda: structure
    limits = {
        k: np.clip(v, -2e19, 2e19)
        for k, v in {"lb": p.xl, "ub": p.xu, "cl": p.cl, "cu": p.cu}.items()
    }
    solver = module.Problem(n=p.n, m=p.m, problem_obj=callbacks, **limits)
    for option in {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS}.items():
        solver.add_option(*option)
    if derivatives != "exact":
        solver.add_option("hessian_approximation", "limited-memory")
    x, info = solver.solve(p.x0.copy())
    return x, info["status"] in (0, 1), info.get("iter_count", iterations[-1])


def uno(preset: str, p: Problem, derivatives: str) -> Answer:
    """Uno, as a trust-region filter SQP method ("filtersqp") or an interior-point one ("ipopt")."""
    import unopy

    def into(function: Callable[[np.ndarray], Any]) -> Callable[[Any, Any], None]:
        def fill(x: Any, out: Any) -> None:
            out[:] = function(np.array(x))

        return fill

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, p.n, unopy.ZERO_BASED_INDEXING)
    model.set_variables_lower_bounds(p.xl.tolist())
    model.set_variables_upper_bounds(p.xu.tolist())
    model.set_objective(unopy.MINIMIZE, lambda x: p.f(np.array(x)), into(p.grad))
    if p.m:
        rows, columns = (a.tolist() for a in p.coordinates["jac"])
        jacobian = into(partial(p.evaluate, "jac"))
        model.set_constraints(
            p.m, into(p.c), p.cl.tolist(), p.cu.tolist(), len(rows), rows, columns, jacobian
        )
    if derivatives == "exact":
        (rows, columns), entries = lower_hessian(p)

        def hessian(x: Any, weight: float, v: Any, out: Any) -> None:
            out[:] = entries(np.array(x), np.array(v), weight)

        model.set_lagrangian_hessian(
            rows.size, unopy.LOWER_TRIANGLE, rows.tolist(), columns.tolist(), hessian
        )
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(p.x0.tolist())
    solver = unopy.UnoSolver()
    solver.set_preset(preset)
    solver.set_option("logger", "SILENT")
    result = solver.optimize(model)
    success = result.solution_status == unopy.SolutionStatus.FEASIBLE_KKT_POINT
    return np.array(result.primal_solution)[: p.n], success, result.number_iterations


PEERS = {
    "slsqp": partial(through_scipy, "SLSQP", {"maxiter": MAX_ITERATIONS, "ftol": 1e-9}),
    "trust-constr": partial(through_scipy, "trust-constr", {"maxiter": MAX_ITERATIONS}),
    "ipopt": partial(ipopt_style, "cyipopt"),
    "pounce": partial(ipopt_style, "pounce"),
    "uno": partial(uno, "filtersqp"),
    "uno-ipopt": partial(uno, "ipopt"),
}
PACKAGES = {"ipopt": "cyipopt", "pounce": "pounce", "uno": "unopy", "uno-ipopt": "unopy"}


def find(name: str) -> Solver:
    """A peer, or a yabe_opt method with default options, as in `IPTR` or `NMSQP:variant=A`."""
    if name in PEERS:
        importlib.import_module(PACKAGES.get(name, "scipy"))
        return PEERS[name]
    method, *settings = name.split(":")
    return partial(through_scipy, getattr(yabe_opt, method), dict(s.split("=") for s in settings))
