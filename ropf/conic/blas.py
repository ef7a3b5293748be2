"""SciPy's BLAS and LAPACK, callable from cached kernels.

A routine takes one tuple with its Fortran arguments. An array stands for the address of its first entry, and
a character is passed as its code. Routines are linked by name, because an address would not survive in the
on-disk cache.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

NO, TRANSPOSE, CONJUGATE, LOWER, VECTORS = (ord(letter) for letter in "NTCLV")


def _routine(library: str, name: str) -> Any:
    symbol = f"ropf_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):
                address = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int32))
            else:
                address = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(address, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    def resolve(_: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    return intrinsic(resolve)


dgemm = _routine("blas", "dgemm")
dgemv = _routine("blas", "dgemv")
dsyrk = _routine("blas", "dsyrk")
zgemm = _routine("blas", "zgemm")
zheev = _routine("lapack", "zheev")
