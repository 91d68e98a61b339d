"""Carry out a call: one solve, or several starts; and either of them with a checkpoint."""

from __future__ import annotations

from scipy.optimize import OptimizeResult

from .solving import Request, solve_once


def run(request: Request) -> OptimizeResult:
    method, settings, n = request.method, request.settings, request.x.size
    if method.most_variables is not None and n > method.most_variables:
        raise ValueError(
            f"{method.name} is dense, so x0 must have at most {method.most_variables} variables; "
            f"got {n}. Use yabe_opt.IPTR."
        )
    if settings.checkpoint is None and settings.starts is None:
        return solve_once(request)

    from .checkpoints.checkpoint import opened, solve_on_track  # a plain solve loads neither
    from .starts import solve_from_each, starting_points

    starts = None if settings.starts is None else starting_points(request)
    if settings.checkpoint is None:
        assert starts is not None
        return solve_from_each(request, starts, None)
    with opened(settings.checkpoint, request.given, request.x) as checkpoint:
        if starts is not None:
            return solve_from_each(request, starts, checkpoint)
        return solve_on_track(request, checkpoint.track(request.x), checkpoint.file.add)
