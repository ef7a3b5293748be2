"""Columns of an 8 × 8 tile as a tuple of lanes, which stays in registers while a loop updates it."""

from typing import Any

from numba import types

from ropf.conic.lanes.arithmetic import REAL, VECTOR, WIDE_REGISTERS, WIDTH, broadcast, intrinsic, vector_of
from ropf.conic.lanes.code import INTP, call, packed_array, unpacked
from ropf.conic.lanes.memory import vector_at

# The columns that the registers hold with room to spare.
HELD = WIDTH if WIDE_REGISTERS else WIDTH // 2


def _loader(count: int) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return packed_array(builder, [builder.load(vector_at(builder, values[0], k), align=8) for k in range(count)])

    def load(_: Any, pointer: Any) -> Any:
        return types.UniTuple(REAL, count)(pointer), generate

    return intrinsic(load)


load_tile, load_held = _loader(WIDTH), _loader(HELD)


@intrinsic
def store_columns(_: Any, pointer: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        for k, column in enumerate(unpacked(builder, values[1])):
            builder.store(column, vector_at(builder, values[0], k), align=8)
        return context.get_dummy_value()

    return types.void(pointer, columns), generate


@intrinsic
def minus_outer(_: Any, columns: Any, x: Any, row: Any) -> Any:
    """columns[k] − x·row[k] for each k, where `row` is a pointer."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        results = []
        for k, column in enumerate(unpacked(builder, values[0])):
            factor = broadcast(builder, builder.load(builder.gep(values[2], [INTP(k)])))
            # As one operation, which the compiler will not split up in order to reorder a sum.
            results.append(call(builder, f"llvm.fmuladd.v{WIDTH}f64", VECTOR, builder.fneg(values[1]), factor, column))
        return packed_array(builder, results)

    return columns(columns, REAL, row), generate


@intrinsic
def tile_row(_: Any, pointer: Any, last: Any) -> Any:
    """A row of a tile, in lanes. The lanes after `last` repeat that one, so nothing beyond it is read."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        entries = []
        for k in map(INTP, range(WIDTH)):
            column = builder.select(builder.icmp_signed("<", k, values[1]), k, values[1])
            entries.append(builder.load(builder.gep(values[0], [builder.mul(column, INTP(WIDTH))])))
        return vector_of(builder, entries)

    return REAL(pointer, types.intp), generate
