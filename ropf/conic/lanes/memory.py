"""Views through which kernels load and store lanes. None of them knows its length, or allows a negative index.

`at(array, k)` is a pointer to entry k. From a pointer to floats, `strip(p)[k]` are the k-th real lanes, and
`square(p, c)[i, j]` the complex lanes of a c × c matrix that is stored row by row, real parts before imaginary ones.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from ropf.arrays import Floats
from ropf.conic.lanes.arithmetic import COMPLEX, REAL, VECTOR, WIDTH, intrinsic, joined, parts, vector_of
from ropf.conic.lanes.code import INT32, INTP, declare, packed, unpacked

# For annotations.
Pointer = Any
Strip = Any
Square = Any

_FLOATS = types.CPointer(types.float64)


class _View(types.Type): ...


_STRIP, _SQUARE = _View("Strip"), _View("Square")
# The address, and the floats from one row to the next and from one column to the next.
_MEMBERS = [("address", _FLOATS), ("down", types.intp), ("across", types.intp)]
register_model(_View)(lambda manager, kind: models.StructModel(manager, kind, _MEMBERS))


def aligned_zeros(length: int) -> Floats:
    """Zeros whose lanes each lie in one cache line."""
    spare = np.zeros(length + WIDTH)
    skipped = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[skipped : skipped + length]


def whole_lanes(count: Any) -> Any:
    """The count, rounded up to a multiple of the width."""
    return -(-count // WIDTH) * WIDTH


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@intrinsic
def at(_: Any, source: Any, offset: Any) -> Any:
    """A pointer into a contiguous array, or beyond another pointer."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.gep(_address(context, builder, source, values[0]), [values[1]])

    return types.CPointer(source.dtype)(source, types.intp), generate


@intrinsic
def strip(_: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, pointer, values[0])
        return packed(builder, [address, INTP(WIDTH), INTP(0)])

    return _STRIP(pointer), generate


@intrinsic
def square(_: Any, pointer: Any, side: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        across = INTP(2 * WIDTH)
        return packed(builder, [values[0], builder.mul(values[1], across), across])

    return _SQUARE(_FLOATS, types.intp), generate


@intrinsic
def transposed(_: Any, matrix: Any) -> Any:
    """The same memory, with rows for columns."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return packed(builder, [builder.extract_value(values[0], k) for k in (0, 2, 1)])

    return _SQUARE(_SQUARE), generate


def vector_at(builder: Any, address: Any, offset: int = 0) -> Any:
    """The address of the vector that lies this many vectors on."""
    return builder.bitcast(builder.gep(address, [INTP(offset * WIDTH)]), VECTOR.as_pointer())


def _entry(builder: Any, kind: Any, view: Any, index: Any) -> list[Any]:
    """The addresses of an entry's parts."""
    address, indices = (
        builder.extract_value(view, 0),
        unpacked(builder, index) if kind == _SQUARE else [index],
    )
    for axis, position in enumerate(indices, 1):
        address = builder.gep(address, [builder.mul(position, builder.extract_value(view, axis))])
    return [vector_at(builder, address, part) for part in range(len(indices))]


_ACCESS = {_STRIP: (types.intp, REAL), _SQUARE: (types.UniTuple(types.intp, 2), COMPLEX)}


declare(operator.getitem, lambda view, _: _ACCESS[view][1](view, _ACCESS[view][0]) if view in _ACCESS else None)
declare(operator.setitem, lambda view, _, __: types.void(view, *_ACCESS[view]) if view in _ACCESS else None)


@lower_builtin(operator.getitem, _View, types.Any)
def _load(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    return joined(builder, [builder.load(part, align=8) for part in _entry(builder, signature.args[0], *values)])


@lower_builtin(operator.setitem, _View, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _entry(builder, signature.args[0], *values[:2])
    for vector, address in zip(parts(context, builder, signature.args[2], values[2]), addresses, strict=True):
        builder.store(vector, address, align=8)
    return context.get_dummy_value()


def _indexed(builder: Any, address: Any, indices: Any) -> list[Any]:
    return [builder.gep(address, [builder.load(builder.gep(indices, [INTP(k)]))]) for k in range(WIDTH)]


@intrinsic
def gather(_: Any, source: Any, indices: Any) -> Any:
    """source[indices[k]] in lane k, for two pointers."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return vector_of(builder, [builder.load(address) for address in _indexed(builder, *values)])

    return REAL(_FLOATS, indices), generate


@intrinsic
def scatter(_: Any, target: Any, indices: Any, x: Any) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        for k, address in enumerate(_indexed(builder, *values[:2])):
            builder.store(builder.extract_element(values[2], INT32(k)), address)
        return context.get_dummy_value()

    return types.void(_FLOATS, indices, REAL), generate


@intrinsic
def widened(_: Any, integers: Any) -> Any:
    """The next signed integers at a pointer, as real lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(integers.dtype), WIDTH)
        return builder.sitofp(builder.load(builder.bitcast(values[0], kind.as_pointer()), align=1), VECTOR)

    return REAL(integers), generate
