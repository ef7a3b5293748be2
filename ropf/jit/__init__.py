"""The one way kernels are compiled: cached on disk, without the GIL, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, register_jitable

from ropf.jit.ahead import start_helpers
from ropf.jit.internals import IS_PLAIN
from ropf.jit.plain import plain_entry

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that loops vectorise; infinities and NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_BARE_OPTIONS = _PLAIN_OPTIONS = _INNER_OPTIONS = _OPTIONS
if not IS_PLAIN:
    from ropf.jit.cache import keep_on_disk
    from ropf.jit.pipeline import INNER, PLAIN, VECTORISING

    _OPTIONS = {**_OPTIONS, "no_cfunc_wrapper": True}
    _BARE_OPTIONS = {**_OPTIONS, "_nrt": False, "pipeline_class": VECTORISING}
    _PLAIN_OPTIONS = {**_BARE_OPTIONS, "pipeline_class": PLAIN}
    _INNER_OPTIONS = {**_BARE_OPTIONS, "pipeline_class": INNER, "no_cpython_wrapper": True}


def _entry(function: _Function, options: dict[str, Any]) -> _Function:
    if IS_PLAIN:
        return cast(_Function, plain_entry(function, options))
    compiled = numba.njit(**options)(function)
    if is_jitted(compiled):
        keep_on_disk(compiled, start_helpers)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call."""
    return _entry(function, _OPTIONS)


def bare_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, so that slicing an array in it needs no reference counting."""
    return _entry(function, _BARE_OPTIONS)


def plain_kernel(function: _Function) -> _Function:
    """A `bare_kernel` whose loops are left as they are, because they walk a graph or state their own vectors."""
    return _entry(function, _PLAIN_OPTIONS)


def inner_kernel(function: _Function) -> _Function:
    """A part of other kernels, which allocates nothing. It has no code of its own, so Python must not call it."""
    return cast(_Function, numba.njit(**_INNER_OPTIONS)(function))


def inlined_kernel(function: _Function) -> _Function:
    """An `inner_kernel` that is too short to be worth a call."""
    return cast(_Function, numba.njit(**_INNER_OPTIONS, forceinline=True)(function))


def formula(function: _Function) -> _Function:
    """A plain function that kernels can call too."""
    return register_jitable(**_INNER_OPTIONS)(function)
