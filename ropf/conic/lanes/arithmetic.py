"""Real and complex lanes, their operators, and masks from comparing them. These exist only inside kernels.

A plain number beside lanes counts as the same number in each lane. Every operation is emitted in place, which is
much quicker to compile than a call.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model

from ropf.conic.lanes.code import INT32, call, declare, packed
from ropf.jit.internals import cpu_features

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
# Whether one register holds all lanes, on the processor that numba compiles for.
WIDE_REGISTERS = "+avx512f" in cpu_features()
# An intrinsic is called without its first argument, which its declared type does not say.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
# For annotations: a value of one of the types below.
Lanes = Any


class _Real(types.Type): ...


class _Complex(types.Type): ...


class _Mask(types.Type): ...


REAL, COMPLEX, MASK = _Real("Lanes"), _Complex("ComplexLanes"), _Mask("LaneMask")
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
register_model(_Real)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))
register_model(_Complex)(lambda manager, kind: models.StructModel(manager, kind, [("real", REAL), ("imag", REAL)]))
make_attribute_wrapper(_Complex, "real", "real")
make_attribute_wrapper(_Complex, "imag", "imag")


def vector_of(builder: Any, entries: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(entries[0].type, WIDTH), ir.Undefined)
    for lane, entry in enumerate(entries):
        vector = builder.insert_element(vector, entry, INT32(lane))
    return vector


def broadcast(builder: Any, number: Any) -> Any:
    first = vector_of(builder, [number])
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, WIDTH), None))


def parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The vectors of a value: its real part, and its imaginary part if it has one."""
    if kind == COMPLEX:
        return [builder.extract_value(value, 0), builder.extract_value(value, 1)]
    if kind in (REAL, MASK):
        return [value]
    return [broadcast(builder, context.cast(builder, value, kind, types.float64))]


def joined(builder: Any, vectors: list[Any]) -> Any:
    """The inverse of `parts`."""
    return vectors[0] if len(vectors) == 1 else packed(builder, vectors)


def _lowering(emit: Callable[..., list[Any]]) -> Any:
    """`emit` takes the builder and the parts of each argument, and gives the parts of the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [parts(context, builder, *each) for each in zip(signature.args, values, strict=True)]
        return joined(builder, emit(builder, *arguments))

    return generate


def _widest(*kinds: Any) -> Any:
    return COMPLEX if COMPLEX in kinds else REAL


def _operator(functions: list[Any], emit: Callable[..., list[Any]], *operands: tuple[type, ...], result: Any) -> None:
    """Define operators on all combinations of these classes of types, unless all are plain numbers."""
    ours = [kinds for kinds in product(*operands) if set(kinds) != {types.Number}]

    def signature(*arguments: Any) -> Any:
        if any(all(map(isinstance, arguments, kinds)) for kinds in ours):
            return (result or _widest(*arguments))(*arguments)
        return None

    for function in functions:
        declare(function, (lambda a: signature(a)) if len(operands) == 1 else (lambda a, b: signature(a, b)))
        for kinds in ours:
            lower_builtin(function, *kinds)(_lowering(emit))


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(x) for x in a]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y) for x in a for y in b]
    return terms if len(terms) < 4 else [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


_REALS = (_Real, types.Number)
_ANY = (_Complex, *_REALS)
_operator([operator.add, operator.iadd], _add, _ANY, _ANY, result=None)
_operator([operator.sub, operator.isub], lambda ir, a, b: _add(ir, a, _negate(ir, b)), _ANY, _ANY, result=None)
_operator([operator.mul, operator.imul], _multiply, _ANY, _ANY, result=None)
_operator([operator.truediv], lambda ir, a, b: [ir.fdiv(a[0], b[0])], _REALS, _REALS, result=REAL)
_operator([operator.neg], _negate, _ANY, result=None)
_operator([operator.lt], _comparison("<"), _REALS, _REALS, result=MASK)
_operator([operator.gt], _comparison(">"), _REALS, _REALS, result=MASK)
_operator([operator.eq], _comparison("=="), _REALS, _REALS, result=MASK)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return REAL(number), _lowering(lambda _, a: a)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, … 7."""
    return REAL(), _lowering(lambda _: [ir.Constant(VECTOR, [float(lane) for lane in range(WIDTH)])])


@intrinsic
def pair(_: Any, real: Any, imaginary: Any) -> Any:
    """The complex lanes with these parts."""
    return COMPLEX(real, imaginary), _lowering(lambda _, a, b: a + b)


@intrinsic
def conj(_: Any, z: Any) -> Any:
    return COMPLEX(z), _lowering(lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return REAL(x), _lowering(lambda builder, a: [call(builder, f"llvm.sqrt.v{WIDTH}f64", VECTOR, *a)])


@intrinsic
def with_sign(_: Any, size: Any, sign: Any) -> Any:
    """The magnitudes of `size` with the signs of `sign`."""
    name = f"llvm.copysign.v{WIDTH}f64"
    return REAL(size, sign), _lowering(lambda builder, a, b: [call(builder, name, VECTOR, *a, *b)])


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As NumPy's, for real lanes."""
    return REAL(mask, chosen, other), _lowering(lambda builder, m, a, b: [builder.select(*m, *a, *b)])


@intrinsic
def every(_: Any, mask: Any) -> Any:
    name = f"llvm.vector.reduce.and.v{WIDTH}i1"
    return types.boolean(mask), _lowering(lambda builder, m: [call(builder, name, ir.IntType(1), *m)])


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        vector, half = a[0], WIDTH
        while half := half // 2:
            order = ir.Constant(ir.VectorType(INT32, WIDTH), [lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
        return [builder.extract_element(vector, INT32(0))]

    return types.float64(x), _lowering(emit)


@intrinsic
def first_lane(_: Any, x: Any) -> Any:
    return types.float64(x), _lowering(lambda builder, a: [builder.extract_element(a[0], INT32(0))])


@intrinsic
def permuted(_: Any, x: Any, sources: Any) -> Any:
    """Lane k of the result is lane sources[k] of x, or zero if that is negative."""

    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        zero = ir.Constant(VECTOR, None)
        wanted = builder.fcmp_ordered(">=", b[0], zero)
        index = builder.fptosi(builder.select(wanted, b[0], zero), ir.VectorType(ir.IntType(64), WIDTH))
        if WIDE_REGISTERS:
            return [builder.select(wanted, call(builder, "llvm.x86.avx512.permvar.df.512", VECTOR, a[0], index), zero)]
        picks = [builder.extract_element(index, INT32(k)) for k in range(WIDTH)]
        return [builder.select(wanted, vector_of(builder, [builder.extract_element(a[0], k) for k in picks]), zero)]

    return REAL(x, sources), _lowering(emit)
