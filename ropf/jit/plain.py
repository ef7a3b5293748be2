"""Kernels through numba's documented interface alone, for a release whose private parts are not as ropf knows them.

They compile and load more slowly. numba's own cache keeps them, in one folder for each digest of their sources.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

from ropf.jit.places import caching_in, source_digest, spare_folder


def plain_entry(function: Any, options: dict[str, Any]) -> Any:
    """The kernel, cached if there is a folder for that."""
    config: Any = numba.config
    if root := _writable(config.CACHE_DIR or Path(function.__code__.co_filename).with_name("__pycache__")):
        folder = os.path.join(root, f"plain-{source_digest(function)}")
        with suppress(RuntimeError), caching_in(folder):
            return _starting_afresh(numba.njit(cache=True, **options)(function), folder)
    return numba.njit(**options)(function)


def _writable(folder: str | Path) -> str:
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
        if os.access(folder, os.W_OK):
            return str(folder)
    return spare_folder()


def _starting_afresh(kernel: Any, folder: str) -> Any:
    """Have the kernel discard its folder and compile again if loading fails, which damage can make it do in any way."""
    if not is_jitted(kernel):
        return kernel
    compile_or_load = kernel.compile

    def compile_again_on_failure(*signature: Any) -> Any:
        try:
            return compile_or_load(*signature)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            return compile_or_load(*signature)

    kernel.compile = compile_again_on_failure
    return kernel
