"""Copy a function's code, with hooks around the instructions that can make or move a number.

Every instruction still runs in the function's own frame, so values, errors, warnings and line
numbers are those of the original. A hook is called by `items @ hook`, which takes the same two
instructions in every version of Python.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import lru_cache
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from types import CodeType
from typing import Any, Protocol

from bytecode import BinaryOp, Bytecode, Instr

SUPPORTED = (3, 11) <= sys.version_info[:2] <= (3, 13)
_CALLABLE_FIRST = sys.version_info >= (3, 13)  # and its `self` or NULL second; earlier, the reverse
_ITERATING = ("GET_ITER", "UNPACK_SEQUENCE", "UNPACK_EX", "LIST_EXTEND")
_CALLS = ("CALL", "CALL_KW", "CALL_FUNCTION_EX")
_OVERWRITING = ("INPLACE_MULTIPLY", "INPLACE_TRUE_DIVIDE", "INPLACE_POWER", "INPLACE_REMAINDER",
                "INPLACE_MATRIX_MULTIPLY")  # fmt: skip

Code = list[tuple[Any, ...]]  # each instruction's name, and its argument if it has one


class Hook:
    """Gets a tuple of items from the stack, and returns what is to stand in their place."""

    def __rmatmul__(self, items: Any) -> Any:
        raise NotImplementedError


class Hooks(Protocol):
    """The hooks, with the items that each gets."""

    def __hash__(self) -> int: ...

    read: Hook  # container, key, result
    write: Hook  # value, container, key
    iterate: Hook  # what is about to be iterated over
    spread: Hook  # the arguments after a star
    keep: Hook  # both operands of an operation in place, before it
    after_call: Hook  # the note of `before_call`, and the result
    operator: Callable[[str], Hook]  # the operands, and the result
    before_call: Callable[[tuple[str, ...] | None], Hook]  # the callee and the arguments


def is_rewritten(code: CodeType) -> bool:
    return any(isinstance(constant, Hook) for constant in code.co_consts)


def rewritten(code: CodeType, hooks: Hooks) -> CodeType | None:
    """The code with its hooks, also in the functions that it defines. None if that fails."""
    return _rewritten(code, code.co_filename, hooks)


@lru_cache(maxsize=2048)
def _rewritten(code: CodeType, filename: str, hooks: Any) -> CodeType | None:
    if code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR) or is_rewritten(code):
        return None
    try:
        listing = Bytecode.from_code(code)
        result: list[Any] = []
        for item in listing:
            if isinstance(item, Instr):
                _extend(result, item, hooks)
            else:
                result.append(item)
        listing[:] = result
        return listing.to_code()
    except Exception:  # then the function runs unwatched, and the check of the derivative decides
        return None


def _extend(result: list[Any], instruction: Instr, hooks: Hooks) -> None:
    own, name = [instruction], instruction.name
    if name == "LOAD_CONST" and isinstance(instruction.arg, CodeType):
        instruction.arg = rewritten(instruction.arg, hooks) or instruction.arg
    if name in _CALLS:
        while getattr(result[-1], "name", "") in ("PRECALL", "KW_NAMES") or (
            name == "CALL_KW" and len(own) == 1
        ):
            own.insert(0, result.pop())
        before, after = _around_call(own, hooks)
    else:
        before, after = _around(instruction, hooks)
    for code, following in ((before, own), (after, [])):
        result += [Instr(*item, location=instruction.location) for item in code] + following


def _hook(hook: Hook, items: int) -> Code:
    return [("BUILD_TUPLE", items), ("LOAD_CONST", hook), ("BINARY_OP", BinaryOp.MATRIX_MULTIPLY)]


def _copies(count: int) -> Code:
    return [("COPY", count)] * count


def _sink(depth: int) -> Code:
    """Move the top of the stack below this many items."""
    return [("SWAP", k) for k in range(depth + 1, 1, -1)]


def _around(instruction: Any, hooks: Hooks) -> tuple[Code, Code]:
    """What goes before an instruction, and what after."""
    name, argument = instruction.name, instruction.arg
    if name == "BINARY_OP":
        operator = BinaryOp(argument).name
        hook = hooks.operator(operator.removeprefix("INPLACE_"))
        if operator in _OVERWRITING:
            kept = [*_hook(hooks.keep, 2), ("UNPACK_SEQUENCE", 2), *_sink(3), *_sink(2)]
            return _copies(2) + kept, _hook(hook, 3)
        return _copies(2), _hook(hook, 3)
    if name in ("UNARY_NEGATIVE", "UNARY_POSITIVE"):
        return _copies(1), _hook(hooks.operator(name), 2)
    if getattr(argument, "name", "") == "INTRINSIC_UNARY_POSITIVE":
        return _copies(1), _hook(hooks.operator("UNARY_POSITIVE"), 2)
    if name == "BINARY_SUBSCR":
        return _copies(2), _hook(hooks.read, 3)
    if name == "STORE_SUBSCR":
        return _copies(3), [*_hook(hooks.write, 3), ("POP_TOP",)]
    if name == "STORE_SLICE":
        return _copies(4), [("BUILD_SLICE", 2), *_hook(hooks.write, 3), ("POP_TOP",)]
    if name in _ITERATING:
        return _hook(hooks.iterate, 1), []
    # A method is loaded bound, so that the callee is always one item in a known place.
    if name == "LOAD_METHOD":
        instruction.set("LOAD_ATTR", argument)
    elif name in ("LOAD_ATTR", "LOAD_SUPER_ATTR") and isinstance(argument, tuple) and argument[0]:
        instruction.arg = (False, *argument[1:])
    else:
        return [], []
    return [], [("PUSH_NULL",)] + ([] if _CALLABLE_FIRST else [("SWAP", 2)])


def _around_call(own: list[Any], hooks: Hooks) -> tuple[Code, Code]:
    """The first hook may change the callee. Its note waits under the call for the second."""
    call, before = own[-1], Code()
    names: tuple[str, ...] | None
    if call.name == "CALL_FUNCTION_EX":
        count, names = 1 + (call.arg & 1), None
        past_keywords: Code = [("SWAP", 2)] * (count - 1)
        before += past_keywords + _hook(hooks.spread, 1) + past_keywords
    else:
        count, names = call.arg, own[0].arg if own[0].name in ("KW_NAMES", "LOAD_CONST") else ()
        if not isinstance(names, tuple) or (call.name == "CALL_KW" and not names):
            raise ValueError("the names of the keywords are not where they were expected")
    callee = count + 1 + _CALLABLE_FIRST
    before += [("COPY", callee), *[("COPY", count + 1)] * count]
    before += [*_hook(hooks.before_call(names), count + 1), ("UNPACK_SEQUENCE", 2)]
    before += [("SWAP", callee + 2), ("POP_TOP",), *_sink(count + 2)]
    return before, _hook(hooks.after_call, 2)
