"""Kernels that only other kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from ropf.jit import bare_kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner_kernel(function: _Function) -> _Function:
    """A `bare_kernel` that Python cannot call.

    Unpacking a tuple of many arrays from Python objects takes about as long to compile as a short kernel's
    body, so that entry point is left out.
    """
    compiled: Any = bare_kernel(function)
    compiled.targetoptions["no_cpython_wrapper"] = True
    return cast(_Function, compiled)
