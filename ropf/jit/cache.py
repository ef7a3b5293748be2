"""Keeps kernels on disk, and lets one process compile a kernel while the others wait for it.

A file's name carries the digest of the kernel's sources. It holds machine code, in which damage may go unnoticed until
it runs, so it begins with a checksum. `internals` lists what this module needs of numba.
"""

import gc
import hashlib
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from ropf.jit.places import caching_in, source_digest, spare_folder

# No kernel takes this many seconds, so the process that is compiling it must have been suspended.
_PATIENCE = 30.0
_POLL = 0.01
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Files:
    """One file for each key, which numba makes of the argument types and the processor. There is no index to lose."""

    def __init__(self, folder: str, base: str) -> None:
        self._folder, self._base = Path(folder), base

    def paths(self) -> list[Path]:
        return list(self._folder.glob(f"{self._base}.*.nbc"))

    def load(self, key: Any) -> Any:
        """None if there is no such file. A damaged one is discarded."""
        path = self._path(key)
        content = path.read_bytes() if path.exists() else b""
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            if content:
                path.unlink(missing_ok=True)
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        payload, draft = dumps((key, data)), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.paths():
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:12]
        return self._folder / f"{self._base}.{name}.nbc"


class KernelCache(FunctionCache):
    """One kernel's files. Saving removes those of its earlier sources."""

    def __init__(self, function: Any, needs_runtime: bool) -> None:
        super().__init__(function)
        self._needs_runtime = needs_runtime
        self._stem = re.sub(r"-\d+", "", self._impl.filename_base)
        self._base = f"{self._stem}-{source_digest(function)}"
        self._cache_file = _Files(self.cache_path, self._base)

    def is_stored(self) -> bool:
        """Whether some process has compiled the kernel as it is now."""
        return bool(self._cache_file.paths())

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


def _find_cache(function: Any, needs_runtime: bool) -> KernelCache | None:
    """numba caches beside the source or in the user's home, and raises if it can write to neither."""
    with suppress(RuntimeError):
        return KernelCache(function, needs_runtime)
    with suppress(RuntimeError), caching_in(spare_folder()):
        return KernelCache(function, needs_runtime)
    return None
