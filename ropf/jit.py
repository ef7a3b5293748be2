"""The one way kernels are compiled: cached on disk, without the GIL, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that loops vectorise; infinities and NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_BARE_OPTIONS: dict[str, Any] = {**_OPTIONS, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def bare_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, so that slicing an array in it needs no reference counting."""
    return cast(_Function, numba.njit(**_BARE_OPTIONS)(function))


def inner_kernel(function: _Function) -> _Function:
    """A `bare_kernel` that Python cannot call.

    Unpacking a tuple of many arrays from Python objects takes about as long to compile as a short kernel's
    body, so that entry point is left out.
    """
    compiled: Any = bare_kernel(function)
    compiled.targetoptions["no_cpython_wrapper"] = True
    return cast(_Function, compiled)
