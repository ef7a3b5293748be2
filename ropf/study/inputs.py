"""Reads the files that runs need, on the driver, and names each run after all that it depends on."""

import hashlib
import json
import pickle
import pkgutil
import re
import warnings
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io import locate_case, read_case
from ropf.io.reading import read_bytes
from ropf.network import Network
from ropf.options import OPTIONS, Options, input_files, reading_of
from ropf.options.table import STUDY_FILE

_DIGITS = 16
_LONGEST_STEM = 60


@dataclass(frozen=True, eq=False)
class Run:
    """`options` hold the content of each CSV file, in place of its name."""

    name: str
    case: Path
    options: Options


class Inputs:
    """The files of one study, whose paths are relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._locate = cache(self._find)
        self._first_digest = cache(_digest)
        self._sheet = cache(self._read_sheet)
        # Runs come case by case, so one network at a time is enough.
        self._network = lru_cache(1)(self._read)

    def run(self, given: Options) -> Run:
        """Raises `InputError` if a file is missing, or a CSV file cannot be read."""
        case = self._locate(given["case"])
        options = {key: value for key, value in given.items() if key != "case"}
        stated = dict(options)
        for key, name in input_files(options).items():
            options[key], stated[key] = self._sheet(key, name)
        # An option at its default is no part of a run's name. Changing a default, or how a name is made, would have
        # every stored study solved again.
        stated = {key: value for key, value in stated.items() if value != OPTIONS[key].default_for(STUDY_FILE)}
        identity = json.dumps([self._first_digest(case), stated], sort_keys=True, default=_as_json)
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", case.stem)[:_LONGEST_STEM]
        return Run(f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:_DIGITS]}", case, options)

    def network(self, run: Run) -> Network:
        """Raises `InputError` if the case cannot be read."""
        found = self._network(run.case, pickle.dumps(reading_of(run.options)))
        if isinstance(found, str):
            raise InputError(found)
        return found

    def _read_sheet(self, key: str, name: str) -> tuple[Any, Any]:
        """What a run gets of an option's file, and what the run is named after."""
        path = self._folder / name
        if reader := getattr(OPTIONS[key].kind, "reader", None):
            content = pkgutil.resolve_name(reader)(path)
            return content, content
        return str(path.absolute()), _digest(path)

    def _find(self, name: str) -> Path:
        try:
            return locate_case(self._folder.absolute() / name)
        except InputError:
            if Path(name).name != name:
                raise
        # A packaged case has an absolute path. The working folder has no say in a study.
        if not (packaged := locate_case(name)).is_absolute():
            raise InputError(f"{packaged} is in the working folder, but paths are relative to the study file")
        return packaged

    def _read(self, case: Path, reading: bytes) -> Any:
        """The network, or the reason why there is none, so that a bad case is read only once."""
        try:
            with warnings.catch_warnings():
                # They are in each result.
                warnings.simplefilter("ignore", CaseWarning)
                network = read_case(case, **pickle.loads(reading))
            if _digest(case) != self._first_digest(case):
                return f"{case} was changed while the study ran"
        except InputError as error:
            return str(error)
        return network


def _as_json(row: Any) -> Any:
    return row.stated() if hasattr(row, "stated") else asdict(row)


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
