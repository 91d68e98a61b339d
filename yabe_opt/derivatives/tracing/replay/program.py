"""A tape as two lists of calls, over one array of values and one of adjoints."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite

import numpy as np

from ..opaque.probing import Probed
from ..tape import Array, Entries, Operand, Operation, Tape, Untraceable
from .nodes import Action, Node
from .pruning import needed_steps
from .scalars import Sequence, by_formula, gathered, scheduled


class Program:
    """It stands at one point, which at first is the one where the tape was recorded."""

    def __init__(self, tape: Tape, outputs: Operand, x: Array) -> None:
        self.size, self.inputs, self.outputs = tape.size, tape.inputs, outputs.places()
        self._values = np.concatenate([np.zeros(tape.size), tape.constants[::-1]])
        self._adjoint = np.zeros(self._values.size)
        self._x, self._gradient = (a[1 : x.size + 1] for a in (self._values, self._adjoint))
        self._x[:] = x
        self.probed: list[Probed] = []
        self._parts: list[Node | Sequence] = []
        self._forward: list[Action] = []
        for step in needed_steps(tape, outputs):
            for part in [step] if isinstance(step, Operation) else scheduled(step, self._values):
                if isinstance(part, Operation):
                    self._parts.append(node := self._node(part, tape))
                    actions = node.forward()
                else:
                    self._parts.append(sequence := Sequence(part, self._values, self._adjoint))
                    actions = [sequence.forward]
                self._forward += actions
                for action in actions:  # since an opaque operation is probed at its values
                    action()
        self._is_careful = False
        self._backward = self._backward_actions()
        self._scalar_nodes: list[Node] | None = None

    def run(self, x: Array) -> None:
        self._x[:] = x
        for action in self._forward:
            action()

    def result(self) -> Array:
        return self._values[self.outputs]

    def sweep(self, weights: Array) -> Array:
        """The gradient of weights . outputs. The next sweep overwrites it."""
        adjoint, gradient = self._adjoint, self._gradient
        adjoint.fill(0.0)
        if weights.size == 1:
            adjoint[self.outputs] = weights
        else:
            np.add.at(adjoint, self.outputs, weights)
        for action in self._backward:
            action()
        if self._is_careful or isfinite(gradient.dot(gradient)):
            return gradient
        self._is_careful = True
        self._backward = self._backward_actions()
        return self.sweep(weights)

    def magnitude(self) -> float:
        """How far the last sweep's sum would move if every value doubled in its worst direction."""
        terms = np.abs(self._adjoint * self._values)
        total = terms.sum()
        return total if isfinite(total) else terms[np.isfinite(terms)].sum()

    def entries(self) -> Iterator[Entries]:
        """Each place, an earlier one, and the derivative of the first by the second."""
        if self._scalar_nodes is None:
            steps = (s for part in self._parts if isinstance(part, Sequence) for s in part.steps)
            self._scalar_nodes = [
                Node(gathered(group, self._values), self._values, self._adjoint)
                for group in by_formula(steps)
            ]
        for node in self._scalar_nodes:
            for action in node.forward():
                action()
        for part in (*self._scalar_nodes, *self._parts):
            if isinstance(part, Node):
                yield from part.entries()

    def _node(self, operation: Operation, tape: Tape) -> Node:
        node = Node(operation, self._values, self._adjoint)
        if operation.opaque:
            for load in node.loads:
                load()
            try:
                found = Probed(operation, node.operands, tape)
            except Untraceable:
                raise
            except Exception as error:
                raise Untraceable(f"{operation.opaque} cannot be repeated ({error!r})") from None
            self.probed.append(found)
            node.operation = replace(
                operation, forward=found.forward, derivatives=tuple(found.derivatives)
            )
        return node

    def _backward_actions(self) -> list[Action]:
        actions: list[Action] = []
        for part in reversed(self._parts):
            actions += (
                part.backward(self._is_careful) if isinstance(part, Node) else [part.backward]
            )
        return actions
