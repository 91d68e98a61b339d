"""Copy a function's code, with hooks around the instructions that can make or move a number.

Every instruction still runs in the function's own frame, so values, errors, warnings and line
numbers are those of the original. A hook is called by `hook[items]`, which unlike an operator
can return anything, and unlike a call is much the same in every version of Python.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from types import CodeType
from typing import Any, Protocol

from bytecode import Bytecode, Instr

from . import dialect
from .dialect import SUPPORTED, CallSite, Code


class Hook:
    """Gets a tuple of items from the stack, and returns what is to stand in their place."""

    def __getitem__(self, items: Any) -> Any:
        raise NotImplementedError


class Hooks(Protocol):
    """The hooks, with the items that each gets."""

    def __hash__(self) -> int: ...

    iterate: Hook  # what is about to be iterated over
    spread: Hook  # the arguments after a star
    # The operands. It returns them twice, last first: for the operator, and for the next hook.
    before_operator: Callable[[str], Hook]
    after_operator: Callable[[str], Hook]  # the operands, and any result
    before_call: Callable[[tuple[str, ...] | None], Hook]  # the callee and the arguments
    after_call: Hook  # the note of `before_call`, and the result
    get_attribute: Callable[[str], Hook]  # the owner
    set_attribute: Callable[[str], Hook]  # the value and the owner


def is_rewritten(code: CodeType) -> bool:
    return any(isinstance(constant, Hook) for constant in code.co_consts)


def rewritten(code: CodeType, hooks: Hooks) -> CodeType | None:
    """The code with its hooks, also in the functions that it defines. None if that fails."""
    return _rewritten(code, code.co_filename, hooks)  # equal code may come from another file


@lru_cache(maxsize=2048)
def _rewritten(code: CodeType, filename: str, hooks: Any) -> CodeType | None:
    if not SUPPORTED or code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR) or is_rewritten(code):
        return None
    try:
        listing = Bytecode.from_code(code)
        plain: list[Any] = []
        for item in listing:
            plain += dialect.spelled_out(item) if isinstance(item, Instr) else [item]
        result: list[Any] = []
        for position, item in enumerate(plain):
            if isinstance(item, Instr):
                _extend(result, plain[max(position - 3, 0) : position], item, hooks)
            else:
                result.append(item)
        listing[:] = result
        return listing.to_code()
    except Exception:  # then the function runs unwatched, like compiled code
        return None


def _extend(result: list[Any], earlier: list[Any], instruction: Any, hooks: Hooks) -> None:
    own = [instruction]
    if instruction.name == "LOAD_CONST" and isinstance(instruction.arg, CodeType):
        instruction.arg = rewritten(instruction.arg, hooks) or instruction.arg
    if instruction.name in dialect.CALLS and (site := dialect.call_site(earlier, instruction)):
        own = [result.pop() for _ in range(site.prelude)][::-1] + own
        before, after = _around_call(site, hooks)
    else:
        before, after = _around(instruction, hooks)
    for code, following in ((before, own), (after, [])):
        result += [Instr(*item, location=instruction.location) for item in code] + following


def _hook(hook: Hook, items: int) -> Code:
    return [("BUILD_TUPLE", items), ("LOAD_CONST", hook), ("SWAP", 2), dialect.SUBSCRIPT]


def _sink(depth: int) -> Code:
    """Move the top of the stack below this many items."""
    return [("SWAP", k) for k in range(depth + 1, 1, -1)]


def _around(instruction: Any, hooks: Hooks) -> tuple[Code, Code]:
    """What goes before an instruction, and what after."""
    if operator := dialect.operator_of(instruction):
        name, count = operator
        before = [*_hook(hooks.before_operator(name), count), ("UNPACK_SEQUENCE", 2 * count)]
        if name == "STORE_SUBSCR":
            return before, [*_hook(hooks.after_operator(name), count), ("POP_TOP",)]
        return before, _hook(hooks.after_operator(name), count + 1)
    if instruction.name == "LOAD_ATTR":
        return _hook(hooks.get_attribute(dialect.attribute_of(instruction)), 1), []
    if instruction.name == "STORE_ATTR":
        return [("COPY", 2), ("SWAP", 2), *_hook(hooks.set_attribute(instruction.arg), 2)], []
    return _hook(hooks.iterate, 1) if instruction.name in dialect.ITERATING else [], []


def _around_call(site: CallSite, hooks: Hooks) -> tuple[Code, Code]:
    """The first hook may change the callee. Its note waits under the call for the second."""
    count, before = site.count, Code()
    if site.names is None:
        past_keywords: Code = [("SWAP", 2)] * (count - 1)
        before += past_keywords + _hook(hooks.spread, 1) + past_keywords
    before += [("COPY", site.callee), *[("COPY", count + 1)] * count]
    before += [*_hook(hooks.before_call(site.names), count + 1), ("UNPACK_SEQUENCE", 2)]
    before += [("SWAP", site.callee + 2), ("POP_TOP",), *_sink(count + 2)]
    return before, _hook(hooks.after_call, 2)
