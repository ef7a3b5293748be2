"""Keeps kernels on disk, and lets one process compile a kernel while the others wait for it.

numba judges its cache by the kernel's own file, and so misses a change in what the kernel calls. Here the cache's
file names carry a digest of that file and of all that it imports from its package.
"""

import gc
import hashlib
import os
import re
import stat
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

# No kernel takes this many seconds, so the process that is compiling it must have been suspended.
_PATIENCE = 30.0
_POLL = 0.01


class KernelCache(FunctionCache):
    """One kernel's files. Saving removes those of its earlier sources."""

    def __init__(self, function: Any, needs_runtime: bool) -> None:
        super().__init__(function)
        self._needs_runtime = needs_runtime
        self._stem = re.sub(r"-\d+", "", self._impl.filename_base)
        self._base = f"{self._stem}-{_source_digest(function.__module__, function.__code__.co_filename)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._base, self._base)

    def is_stored(self) -> bool:
        """Whether some process has compiled the kernel as it is now."""
        return Path(self.cache_path, f"{self._base}.nbi").exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Refreshing imports all that numba can compile, which takes longer than loading every kernel.
        if self._needs_runtime:
            target_context.refresh()
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk is no reason to give up a kernel that has been compiled.
        with suppress(OSError):
            for old in Path(self.cache_path).glob(f"{self._stem}-*.nb[ic]"):
                if not old.name.startswith(self._base):
                    old.unlink(missing_ok=True)
            self._save_overload(sig, data)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles the kernel. Where files cannot be locked, both compile it."""
        with ExitStack() as stack:
            with suppress(OSError):
                lock = stack.enter_context(open(Path(self.cache_path, f"{self._stem}.lock"), "ab"))
                deadline = time.monotonic() + _PATIENCE
                while not _acquire(lock.fileno()) and time.monotonic() < deadline:
                    time.sleep(_POLL)
            yield


def _acquire(descriptor: int) -> bool:
    """Lock a file until it is closed. False if another process has."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def keep_on_disk(kernel: Any, before_compiling: Callable[[], None]) -> None:
    """Give a kernel its cache, if there is a folder for one."""
    stored = _find_cache(kernel.py_func, kernel.targetoptions.get("_nrt", True))
    if stored is None:
        return
    kernel._cache, compile_or_load = stored, kernel.compile

    def in_turn(signature: Any) -> Any:
        if stored.is_stored():
            return compile_or_load(signature)
        # numba's own lock comes first, as it does for a kernel that another one calls.
        with global_compiler_lock:
            before_compiling()
            with stored.turn(), _without_collections():
                return compile_or_load(signature)

    kernel.compile = in_turn


@contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler makes so many objects that looking for garbage among them takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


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


def _find_cache(function: Any, needs_runtime: bool) -> KernelCache | None:
    """numba caches beside the source or in the user's home, and raises if it can write to neither."""
    with suppress(RuntimeError):
        return KernelCache(function, needs_runtime)
    config: Any = numba.config
    configured, config.CACHE_DIR = config.CACHE_DIR, _spare_folder()
    try:
        return KernelCache(function, needs_runtime)
    except RuntimeError:
        return None
    finally:
        config.CACHE_DIR = configured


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
