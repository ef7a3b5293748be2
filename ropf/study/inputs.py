"""Reads the files that runs need, on the driver, and names each run after all that it depends on."""

import hashlib
import json
import re
import warnings
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io import locate_case, read_case, read_initial_state, read_plan
from ropf.io.devices import DeviceRow, device_rows
from ropf.io.reading import read_bytes
from ropf.network import Network
from ropf.study.options import Options, input_files, reading_of

_READERS = {"initial": read_initial_state, "plan": read_plan, "devices": device_rows}
# An option at its default is no part of a run's name. Changing this table, or how a name is made, would have
# every stored study solved again.
_DEFAULTS = {
    "load_scale": 1.0,
    "model": "matpower",
    "objective": "cost",
    "method": "bnb",
    "cuts": "auto",
    "solver": "native",
    "merge": "auto",
    "k_max": 1,
    "gap": 1e-4,
    "threads": 1,
}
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
        self._sheet = cache(lambda key, name: _READERS[key](folder / name))
        # Runs come case by case, so one network at a time is enough.
        self._network = lru_cache(1)(self._read)

    def run(self, given: Options) -> Run:
        """Raises `InputError` if a file is missing, or a CSV file cannot be read."""
        case = self._locate(given["case"])
        options = {key: value for key, value in given.items() if key != "case"}
        options |= {key: self._sheet(key, name) for key, name in input_files(options).items()}
        stated = {key: value for key, value in options.items() if value != _DEFAULTS.get(key)}
        identity = json.dumps([self._first_digest(case), stated], sort_keys=True, default=DeviceRow.stated)
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", case.stem)[:_LONGEST_STEM]
        return Run(f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:_DIGITS]}", case, options)

    def network(self, run: Run) -> Network:
        """Raises `InputError` if the case cannot be read."""
        found = self._network(run.case, json.dumps(reading_of(run.options)))
        if isinstance(found, str):
            raise InputError(found)
        return found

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

    def _read(self, case: Path, reading: str) -> Any:
        """The network, or the reason why there is none, so that a bad case is read only once."""
        try:
            with warnings.catch_warnings():
                # They are in each result.
                warnings.simplefilter("ignore", CaseWarning)
                network = read_case(case, **json.loads(reading))
            if _digest(case) != self._first_digest(case):
                return f"{case} was changed while the study ran"
        except InputError as error:
            return str(error)
        return network


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
