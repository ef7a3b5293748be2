"""Kernels that are too short to be worth a call."""

from typing import Any


def inlined(kernel: Any) -> Any:
    """Make LLVM copy this kernel into each caller."""
    kernel.targetoptions["forceinline"] = True
    return kernel
