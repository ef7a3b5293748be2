"""The one way kernels are compiled: cached on disk, without the GIL, with IEEE division."""

import os
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that loops vectorise; infinities and NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_BARE_OPTIONS: dict[str, Any] = {**_OPTIONS, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call."""
    return cast(_Function, _cached(numba.njit(**_OPTIONS)(function)))


def bare_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, so that slicing an array in it needs no reference counting."""
    return cast(_Function, _cached(numba.njit(**_BARE_OPTIONS)(function)))


def inner_kernel(function: _Function) -> _Function:
    """A `bare_kernel` that Python cannot call.

    Unpacking a tuple of many arrays from Python objects takes about as long to compile as a short kernel's
    body, so that entry point is left out.
    """
    compiled: Any = bare_kernel(function)
    compiled.targetoptions["no_cpython_wrapper"] = True
    return cast(_Function, compiled)


def _cached(compiled: Any) -> Any:
    """numba caches beside the source or in the user's home, and raises if it can write to neither."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        config: Any = numba.config
        configured, config.CACHE_DIR = config.CACHE_DIR, _spare_folder()
        try:
            with suppress(RuntimeError):
                compiled.enable_caching()
        finally:
            config.CACHE_DIR = configured
    # A full disk is no reason to give up a kernel that has been compiled.
    compiled._cache._guard_against_spurious_io_errors = lambda: suppress(OSError)
    return compiled


@cache
def _spare_folder() -> str:
    """A temporary folder that workers and later runs find again, or "". It holds code, so it must be private."""
    with suppress(OSError):
        # Windows gives each user a temporary folder of their own.
        user = None if sys.platform == "win32" else os.getuid()
        folder = os.path.join(tempfile.gettempdir(), "ropf-cache" if user is None else f"ropf-cache-{user}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
        if user is None or (stat.S_ISDIR(status.st_mode) and status.st_uid == user and not status.st_mode & 0o022):
            return folder
    warnings.warn(
        "no folder can keep the compiled solver, so every process compiles it again: "
        "set NUMBA_CACHE_DIR to one that you can write to",
        RuntimeWarning,
        stacklevel=1,
    )
    return ""
