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
from ropf.options import Option, check_conflicts, idle_options, options_for, with_defaults
from ropf.options.kinds import Text
from ropf.options.table import STUDY_FILE

# More than this is a mistake in a list, and would take the driver's memory before it took a cluster's time.
_MOST_RUNS = 100_000

_CASES = Option("cases", Text(), "the grids", group="study", target="command", commands=(STUDY_FILE,))
_ONLY_FLAGS = {
    "json": "each run's result goes to the study's folder",
    "report": "the study writes one page for all runs",
    "save_case": "call ropf.save_case on a run's result",
    "checkpoint": "a study resumes by itself",
    "scheduler": "give it on the command line, as --scheduler",
    "workers": "give it on the command line, as --workers",
    "verbose": "a study prints no solver's log",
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
    keys = {option.name: option for option in (_CASES, *options_for(STUDY_FILE))}
    for key in content:
        if key in _ONLY_FLAGS:
            raise InputError(f"'{key}' is not a key of a study: {_ONLY_FLAGS[key]}")
        if key not in keys:
            close = difflib.get_close_matches(key.lower()[:100], keys, 1)
            advice = f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(sorted(keys))}"
            raise InputError(f"unknown key {key!r}; {advice}")
    if "cases" not in content:
        raise InputError("the key 'cases' is missing: add a line such as cases = [\"case118\"]")
    in_order = sorted(content, key=lambda key: key != "cases")
    return {"case" if key == "cases" else key: keys[key].from_study(content[key]) for key in in_order}


def _product(lists: dict[str, list[Any]]) -> tuple[dict[str, Any], ...]:
    """An option is left out of the runs on which it has no effect, and refused if those are all."""
    if (size := math.prod(map(len, lists.values()))) > _MOST_RUNS:
        raise InputError(f"the lists make {size:,} runs, and a study can have {_MOST_RUNS:,}")
    runs: dict[str, dict[str, Any]] = {}
    unused: dict[str, str] = {}
    used: set[str] = set()
    for values in itertools.product(*lists.values()):
        given = dict(zip(lists, values, strict=True))
        run = with_defaults(given.get("command", "solve"), given)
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
