"""A study's folder. The results in `runs` are its only state; the summary and the page are made from them."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import filelock

from ropf.errors import InputError
from ropf.io import check_writable, read_text, write_atomically, write_csv
from ropf.results.result import Result
from ropf.results.table import Row

FORMAT_VERSION = 1

_MARKER, _RUNS, _SUMMARY, _PAGE, _LOCK = "FORMAT", "runs", "summary.csv", "report.html", ".lock"


class Folder:
    """Made if it is new. Raises `InputError` if a study cannot write there, or would do harm there.

    Use it in a `with` block, which keeps other studies out. The system holds that lock, and frees it after a kill.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path):
            raise InputError("the name of the study's folder is empty")
        self._path = Path(path)
        try:
            self._claim()
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot use {path} as a folder: {getattr(error, 'strerror', error)}") from None
        for name in (_SUMMARY, _PAGE, self.file_of("probe")):
            check_writable(self._path / name)

    def __enter__(self) -> "Folder":
        self._lock = filelock.FileLock(self._path / _LOCK)
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"another study is running in {self._path}: wait for it to end, or give another folder"
            ) from None
        except (OSError, NotImplementedError) as error:
            # Some network file systems have no locks.
            message = f"{self._path} cannot be locked ({error}): see that no other study uses it meanwhile"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    @staticmethod
    def file_of(name: str) -> str:
        """Where a run's result is, relative to the folder."""
        return f"{_RUNS}/{name}.json"

    def load(self, name: str) -> Result | None:
        """None if the run is not finished, or its file is damaged."""
        try:
            return Result.load(self._path / self.file_of(name))
        except InputError:
            return None

    def save(self, name: str, result: Result) -> None:
        result.save(self._path / self.file_of(name))

    def summarise(self, title: str, inputs: Sequence[str], rows: Sequence[Row]) -> None:
        """`inputs` names the columns that state a run."""
        from ropf.report.study_page import write_study_page

        try:
            write_csv(self._path / _SUMMARY, list(rows[0]), (row.values() for row in rows))
        finally:
            write_study_page(title, inputs, rows, self._path / _PAGE)

    def _claim(self) -> None:
        marker = self._path / _MARKER
        if self._path.exists() and not self._path.is_dir():
            raise InputError(f"{self._path} is a file, not a folder")
        if marker.exists():
            stated = re.fullmatch(r"ropf study ([0-9]{1,9})\s*", read_text(marker))
            if not stated:
                raise InputError(f"{marker} is not the format line of a study: give another folder")
            if int(stated[1]) > FORMAT_VERSION:
                raise InputError(f"{self._path} has format version {stated[1]}, which needs a newer ropf")
        else:
            for name in (_SUMMARY, _PAGE):
                if (self._path / name).exists():
                    raise InputError(f"{self._path} holds a {name} that no study wrote: give another folder")
            self._path.mkdir(parents=True, exist_ok=True)
            write_atomically(marker, f"ropf study {FORMAT_VERSION}\n")
        (self._path / _RUNS).mkdir(exist_ok=True)
