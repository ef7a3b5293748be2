"""Writes files so that a reader sees the old contents or the new, never a part."""

import errno
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ropf.errors import InputError
from ropf.io.reading import PathLike

# Windows cannot rename a file, or replace one, while it is open. A virus scanner or a reader soon lets go.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replace a file with these bytes, or with this text in UTF-8."""
    with replacing(path) as temporary:
        temporary.write_bytes(data.encode("utf-8", errors="replace") if isinstance(data, str) else data)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield an empty file with the same suffix, which becomes `path` if the block ends without an error.

    A symbolic link stays a link, and an existing file keeps its mode. A pipe, a device or standard output
    cannot be replaced, so it receives the finished contents. An `OSError` becomes an `InputError`.
    """
    with _reporting(path):
        existing = _status(path)
        if existing and _is_stream(path, existing):
            with tempfile.TemporaryDirectory() as folder:
                temporary = Path(folder, "output" + Path(path).suffix)
                temporary.touch()
                yield temporary
                _send(temporary, path, existing)
        else:
            with _sibling(path, existing) as temporary:
                yield temporary
                _settle(temporary, existing)
                _rename(temporary, os.path.realpath(path))


@dataclass(frozen=True)
class Draft(os.PathLike[str]):
    """Opens as `file`, and prints as `target`, which is the name that a message should give."""

    file: Path
    target: PathLike

    def __fspath__(self) -> str:
        return str(self.file)

    def __str__(self) -> str:
        return str(self.target)


@contextmanager
def drafting(path: PathLike) -> Iterator[Draft]:
    """As `replacing`, but the draft has the target's own name, which some formats write into their contents."""
    with replacing(path) as temporary, tempfile.TemporaryDirectory(prefix=".ropf-", dir=temporary.parent) as folder:
        draft = Draft(Path(folder, Path(path).name), path)
        yield draft
        shutil.copyfile(draft, temporary)


def check_writable(path: PathLike) -> None:
    """Raise now the `InputError` that writing to `path` would raise later. Nothing is changed."""
    with _reporting(path):
        existing = _status(path)
        if not (existing and _is_stream(path, existing)):
            with _sibling(path, existing):
                pass


@contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _status(path: PathLike) -> os.stat_result | None:
    """The status of the target, or None if it is new. Raises if it may not be written."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise OSError(errno.EINVAL, "this is not a file name")
    if not os.path.basename(name) or os.path.isdir(name):
        raise OSError(errno.EISDIR, "this names a folder, not a file")
    try:
        status = os.stat(name)
    except FileNotFoundError:
        folder = os.path.dirname(os.path.realpath(name))
        if not os.path.isdir(folder):
            raise OSError(errno.ENOENT, f"the folder {folder} does not exist") from None
        return None
    # Renaming needs only the folder's permission, and would get round that of the file.
    if _standard_descriptor(status) is None and not os.access(name, os.W_OK):
        raise OSError(errno.EACCES, "the file is read-only")
    return status


def _standard_descriptor(status: os.stat_result) -> int | None:
    """1 or 2, if standard output or standard error goes to this file."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _is_stream(path: PathLike, status: os.stat_result) -> bool:
    return (
        not stat.S_ISREG(status.st_mode)
        or _standard_descriptor(status) is not None
        or os.path.abspath(path).startswith(("/dev/fd/", "/proc/self/fd/"))
    )


def _send(temporary: Path, path: PathLike, status: os.stat_result) -> None:
    descriptor = _standard_descriptor(status)
    if descriptor is not None:
        # Writing through the descriptor keeps the order of what was printed before and after.
        (sys.stdout if descriptor == 1 else sys.stderr).flush()
    with (
        temporary.open("rb") as source,
        open(path, "ab") if descriptor is None else open(descriptor, "wb", closefd=False) as target,
    ):
        shutil.copyfileobj(source, target)


@contextmanager
def _sibling(path: PathLike, existing: os.stat_result | None) -> Iterator[Path]:
    """A new file in the target's folder, where renaming is atomic."""
    temporary = Path(os.path.realpath(path)).with_name(f".ropf-{os.urandom(6).hex()}{Path(path).suffix}")
    # A new file takes its mode from the umask. The successor of an old one is private until it is complete.
    temporary.touch(mode=0o600 if existing else 0o666, exist_ok=False)
    try:
        yield temporary
    finally:
        # A failure to tidy up must not hide the error that left the file behind.
        with suppress(OSError):
            temporary.unlink()


def _rename(temporary: Path, target: str) -> None:
    if sys.platform != "win32":
        os.replace(temporary, target)
        return
    for pause in (0.0, *_PAUSES):
        time.sleep(pause)
        with suppress(PermissionError):
            os.replace(temporary, target)
            return
    raise OSError(errno.EACCES, "another program has the file open, or it may not be replaced")


def _settle(temporary: Path, existing: os.stat_result | None) -> None:
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if existing:
        # Not every user may give a file away, and not every file system has owners and modes.
        if hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(temporary, -1, existing.st_gid)
                os.chown(temporary, existing.st_uid, -1)
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(existing.st_mode))
