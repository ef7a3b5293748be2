"""Small pieces of LLVM code, and type rules for operators, through the documented interfaces of llvmlite and numba."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import type_callable

INT32, INTP = ir.IntType(32), ir.IntType(types.intp.bitwidth)


def packed(builder: Any, members: list[Any], kind: Any = None) -> Any:
    """A struct of these members, or an aggregate of this kind."""
    whole = ir.Constant(kind or ir.LiteralStructType([member.type for member in members]), ir.Undefined)
    for place, member in enumerate(members):
        whole = builder.insert_value(whole, member, place)
    return whole


def packed_array(builder: Any, members: list[Any]) -> Any:
    """A tuple whose members have one type."""
    return packed(builder, members, ir.ArrayType(members[0].type, len(members)))


def unpacked(builder: Any, array: Any) -> list[Any]:
    """The inverse of `packed_array`."""
    return [builder.extract_value(array, place) for place in range(array.type.count)]


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, prototype, name), arguments)


def declare(function: Any, rule: Callable[..., Any]) -> None:
    """`rule` takes the types of the function's arguments, and gives a signature if it applies to them."""
    type_callable(function)(lambda _: rule)
