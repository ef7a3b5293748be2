"""Where compiled kernels are kept, and the digest of the sources that they were compiled from.

numba judges its cache by the kernel's own file, and so misses a change in what the kernel calls. The digest covers
that file and all that it imports from its package.
"""

import hashlib
import os
import re
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba


def source_digest(function: Any) -> str:
    """Changes whenever the code that this function compiles to may have."""
    return _source_digest(function.__module__, function.__code__.co_filename)


@contextmanager
def caching_in(folder: str) -> Iterator[None]:
    """numba puts the caches that are set up meanwhile into this folder, if it can write there."""
    config: Any = numba.config
    configured, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        yield
    finally:
        config.CACHE_DIR = configured


@cache
def _source_digest(module: str, file: str) -> str:
    """Of a module's source, and of all that it imports with `from` out of its own package or folder."""
    path = Path(file)
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    package = module.partition(".")[0] + "." if "." in module else ""
    found, waiting = {path}, [path]
    while waiting:
        fresh = set(_read(waiting.pop(), root, package)[1]) - found
        found |= fresh
        waiting += fresh
    sources = sorted(_read(each, root, package)[0] for each in found)
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@cache
def _read(path: Path, root: Path, package: str) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports."""
    try:
        source = path.read_bytes()
    except OSError:
        # Inside an archive, the release is all that can have changed.
        return sys.modules["ropf"].__version__.encode(), []
    names = [name.decode() for name in re.findall(rb"^from ([\w.]+) import", source, re.MULTILINE)]
    places = [root.joinpath(*name.split(".")) for name in names if name.startswith(package)]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file()]
    return hashlib.sha256(source).digest(), files


@cache
def spare_folder() -> str:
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
