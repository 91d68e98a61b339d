"""All that depends on the version of Python: how it spells operators, attributes and calls."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

from bytecode import BinaryOp, Instr

_VERSION = sys.version_info[:2]
SUPPORTED = (3, 11) <= _VERSION <= (3, 15)
_CALLABLE_FIRST = _VERSION >= (3, 13)  # and its `self` or NULL second; earlier, the reverse

Code = list[tuple[Any, ...]]  # each instruction's name, and its argument if it has one

SUBSCRIPT = ("BINARY_OP", BinaryOp["SUBSCR"]) if _VERSION >= (3, 14) else ("BINARY_SUBSCR",)
ITERATING = ("GET_ITER", "GET_YIELD_FROM_ITER", "UNPACK_SEQUENCE", "UNPACK_EX", "LIST_EXTEND")
CALLS = ("CALL", "CALL_KW", "CALL_FUNCTION_EX")
_OPERATORS = {
    "BINARY_SUBSCR": ("SUBSCR", 2), "STORE_SUBSCR": ("STORE_SUBSCR", 3),
    "UNARY_NEGATIVE": ("NEGATIVE", 1), "UNARY_INVERT": ("INVERT", 1),
    "UNARY_POSITIVE": ("POSITIVE", 1), "INTRINSIC_UNARY_POSITIVE": ("POSITIVE", 1),
}  # fmt: skip
_MAKING_KEYWORDS = ("DICT_MERGE", "BUILD_MAP", "BUILD_CONST_KEY_MAP", "MAP_ADD")
# After these, a call that seems to have no argument may have one in the place of `self`: it
# applies a decorator, or starts a comprehension.
_BEFORE_IMPLICIT_CALLS = (*CALLS, "MAKE_FUNCTION", "SET_FUNCTION_ATTRIBUTE", "GET_ITER")


def spelled_out(instruction: Any) -> list[Any]:
    """The same without shorthands: a slice is built, and a method is loaded bound."""
    name, argument = instruction.name, instruction.arg
    null: Code = [("PUSH_NULL",)] if _CALLABLE_FIRST else [("PUSH_NULL",), ("SWAP", 2)]
    code: Code
    if name in ("BINARY_SLICE", "STORE_SLICE"):
        code = [("BUILD_SLICE", 2), SUBSCRIPT if name == "BINARY_SLICE" else ("STORE_SUBSCR",)]
    elif name == "LOAD_METHOD":
        code = [("LOAD_ATTR", argument), *null]
    elif name in ("LOAD_ATTR", "LOAD_SUPER_ATTR") and isinstance(argument, tuple) and argument[0]:
        code = [(name, (False, *argument[1:])), *null]
    else:
        return [instruction]
    return [Instr(*item, location=instruction.location) for item in code]


def operator_of(instruction: Any) -> tuple[str, int] | None:
    """The name of its operator, and the number of operands."""
    name, argument = instruction.name, instruction.arg
    if name == "BINARY_OP":
        return BinaryOp(argument).name, 2
    if name == "COMPARE_OP":
        return argument.name.removesuffix("_CAST"), 2
    return _OPERATORS.get(argument.name if name == "CALL_INTRINSIC_1" else name)


def attribute_of(instruction: Any) -> str:
    return instruction.arg[-1] if isinstance(instruction.arg, tuple) else instruction.arg


@dataclass
class CallSite:
    """The stack before a call: the callee and a slot for `self`, then the arguments."""

    prelude: int  # instructions before the call that nothing may come between
    count: int  # of the arguments
    names: tuple[str, ...] | None  # of the keywords. None if they come as a tuple and a dict

    @property
    def callee(self) -> int:
        """Its depth in the stack."""
        return self.count + 1 + _CALLABLE_FIRST


def call_site(earlier: list[Any], call: Any) -> CallSite | None:
    """Given the instructions up to the call. None if it is not to be watched."""
    last = [getattr(item, "name", "") for item in earlier[:-4:-1]]
    if call.name == "CALL_FUNCTION_EX":
        if _VERSION < (3, 14):
            return CallSite(0, 1 + (call.arg & 1), None)
        if last[0] == "PUSH_NULL":
            return CallSite(1, 1, None)
        return CallSite(0, 2, None) if last[0] in _MAKING_KEYWORDS else None
    prelude = int(last[0] == "PRECALL")
    if last[prelude] == ("LOAD_CONST" if call.name == "CALL_KW" else "KW_NAMES"):
        return CallSite(prelude + 1, call.arg, earlier[-1 - prelude].arg)
    if call.name == "CALL_KW" or (not call.arg and last[prelude] in _BEFORE_IMPLICIT_CALLS):
        return None
    return CallSite(prelude, call.arg, ())
