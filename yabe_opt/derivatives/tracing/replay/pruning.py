"""Drop what the output does not depend on, such as numbers that were only logged."""

from __future__ import annotations

from math import prod

import numpy as np

from ..tape import Operand, Operation, ScalarStep, Tape, Untraceable


def needed_steps(tape: Tape, outputs: Operand) -> list[Operation | list[ScalarStep]]:
    """Raises `Untraceable` if an obstacle is among them."""
    needed = bytearray(tape.size + len(tape.constants))
    as_array = np.frombuffer(needed, np.uint8)

    def mark(operand: Operand) -> None:
        if operand.index is None:
            operand.view(as_array)[...] = 1
        else:
            as_array[operand.index] = 1

    mark(outputs)
    kept: list[Operation | list[ScalarStep]] = []
    for step in reversed(tape.steps):
        if isinstance(step, Operation):
            first = step.result.first
            if needed.find(1, first, first + prod(step.result.shape)) >= 0:
                kept.append(step)
                for operand in step.operands:
                    if isinstance(operand, Operand):
                        mark(operand)
            continue
        run = kept.pop() if kept and isinstance(kept[-1], list) else []
        assert isinstance(run, list)
        for scalar in reversed(step):
            if needed[scalar[1]]:
                needed[scalar[2]] = needed[scalar[3]] = 1
                run.append(scalar)
        kept += [run] * bool(run)
    for place, description in tape.obstacles.items():
        if needed[place]:
            raise Untraceable(description)
    return [step if isinstance(step, Operation) else step[::-1] for step in reversed(kept)]
