"""Reads a study file, and expands it into the options of each run."""

import difflib
import itertools
import json
import math
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ropf.errors import InputError
from ropf.io import read_text
from ropf.io.voltage_limits import checked_limits
from ropf.problem.definition import FlowLimit, Model, Objective, choose
from ropf.problem.equipment import checked_range
from ropf.problem.settings import Settings
from ropf.study.options import check_conflicts, idle_options

# More than this is a mistake in a list, and would take the driver's memory before it took a cluster's time.
_MOST_RUNS = 100_000

_CHOICES = {"model": Model, "flow_limit": FlowLimit, "objective": Objective}
_SETTINGS = ("method", "cuts", "solver", "merge", "k_max", "gap", "time_limit", "threads")
_NAMES = ("cases", "initial", "plan", "devices")
_COUNTS = ("max_shunts", "max_moves")
_SWITCHES = ("fixed_shunts", "least_k", "taps", "dc_lines")
# These are "LO:HI:STEP" or "LO:HI" as on the command line, or a list of the numbers.
_RANGES = {"tap_range": checked_range, "voltage_limits": checked_limits}
_KEYS = (*_NAMES, *_COUNTS, *_SWITCHES, *_CHOICES, *_SETTINGS, *_RANGES, "load_scale", "switchable", "solver_parameter")
_ONLY_FLAGS = {
    "json": "each run's result goes to the study's folder",
    "report": "the study writes one page for all runs",
    "save_case": "call ropf.save_case on a run's result",
    "checkpoint": "a study resumes by itself",
    "scheduler": "give it on the command line, as --scheduler",
    "workers": "give it on the command line, as --workers",
    "out": "give it on the command line, as --out",
}


@dataclass(frozen=True)
class Study:
    """Each run has its `case`, and those of the other `keys` that have an effect on it."""

    path: Path
    keys: tuple[str, ...]
    runs: tuple[dict[str, Any], ...]


def read_study(path: str | os.PathLike[str]) -> Study:
    """Raises `InputError` for a key or value that is wrong in itself. No other file is opened."""
    text = read_text(path)
    try:
        lists = _lists(_parse(text))
        return Study(Path(path), tuple(lists), _product(lists))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if any(quote in text for quote in "“”„‘’"):
            hint = "; use straight quotes"
        elif "\xa0" in text:
            hint = "; replace the no-break spaces by plain ones"
        elif "\\" in text:
            hint = "; write paths with / in place of \\"
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _lists(content: dict[str, Any]) -> dict[str, list[Any]]:
    """The checked values of each key. Cases come first, so that one case's runs follow each other."""
    for key in content:
        if key in _ONLY_FLAGS:
            raise InputError(f"'{key}' is not a key of a study: {_ONLY_FLAGS[key]}")
        if key not in _KEYS:
            close = difflib.get_close_matches(key.lower()[:100], _KEYS, 1)
            advice = f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(sorted(_KEYS))}"
            raise InputError(f"unknown key {key!r}; {advice}")
    if "cases" not in content:
        raise InputError("the key 'cases' is missing: add a line such as cases = [\"case118\"]")
    lists = {}
    for key in sorted(content, key=lambda key: key != "cases"):
        values = content[key]
        if values == []:
            raise InputError(f"the list of {key} is empty")
        if not isinstance(values, list) or _is_one_list(key, values):
            values = [values]
        lists["case" if key == "cases" else key] = [_checked(key, value) for value in values]
    return lists


def _is_one_list(key: str, values: list[Any]) -> bool:
    """Whether this list is one value of the key, and not a list of its values."""
    if key == "switchable":
        return not any(isinstance(value, list) or value == "reactive" for value in values)
    return key in _RANGES and not isinstance(values[0], list | str)


def _checked(key: str, value: Any) -> Any:
    if key in _RANGES:
        try:
            value = [float(part) for part in value.split(":")] if isinstance(value, str) else value
        except ValueError:
            raise InputError(f"each value of {key} must be numbers with colons between them, not {value!r}") from None
        return list(_RANGES[key](value))
    if key == "switchable" and value == "reactive":
        return value
    if key in _CHOICES:
        return choose(key, value, _CHOICES[key])
    if key in _SETTINGS:
        return getattr(Settings(**{key: value}), key)
    if key in _NAMES:
        is_valid, expected = isinstance(value, str) and value.isprintable(), "a name or a path with /"
        is_valid = is_valid and value != ""
        if is_valid and _is_misdecoded(value):
            raise InputError(f"{value!r} is garbled, as in a file of mixed encodings: save the file as UTF-8")
    elif key in _COUNTS:
        is_valid, expected = _is_count(value), "a whole number, 0 or more"
    elif key in _SWITCHES:
        is_valid, expected = isinstance(value, bool), "true or false"
    elif key == "load_scale":
        is_valid, expected = type(value) in (int, float) and 0 <= value < 1e300, "a number, 0 or more"
    elif key == "switchable":
        is_valid, expected = (
            isinstance(value, list) and all(_is_count(bus) or isinstance(bus, str) for bus in value),
            "a list of buses, or 'reactive'",
        )
    else:
        is_valid = isinstance(value, dict) and all(isinstance(v, str | int | float) for v in value.values())
        expected = "a table such as { max_iter = 50 }"
    if not is_valid:
        raise InputError(f"each value of {key} must be {expected}, not {value!r}")
    if key == "switchable":
        return sorted(set(value), key=lambda bus: (isinstance(bus, str), bus))
    return float(value) if key == "load_scale" else value


def _is_misdecoded(name: str) -> bool:
    """Whether this is UTF-8 read as a code page, which one stray byte anywhere in the file causes."""
    try:
        return name.encode("cp1252").decode() != name
    except UnicodeError:
        return False


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _product(lists: dict[str, list[Any]]) -> tuple[dict[str, Any], ...]:
    """An option is left out of the runs on which it has no effect, and refused if those are all."""
    if (size := math.prod(map(len, lists.values()))) > _MOST_RUNS:
        raise InputError(f"the lists make {size:,} runs, and a study can have {_MOST_RUNS:,}")
    runs: dict[str, dict[str, Any]] = {}
    unused: dict[str, str] = {}
    used: set[str] = set()
    for values in itertools.product(*lists.values()):
        run = {k: v for k, v in zip(lists, values, strict=True) if v is not False and v is not None}
        check_conflicts(run, str)
        while idle := idle_options(run, str):
            unused |= idle
            run = {key: value for key, value in run.items() if key not in idle}
        used |= run.keys()
        runs[json.dumps(run, sort_keys=True)] = run
    for key in unused:
        if key not in used:
            raise InputError(unused[key])
    return tuple(runs.values())
