"""`ropf schedule`. Its slow imports come after the signal handlers."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import ropf
from ropf.cli.console import FOUND, NOT_FOUND, Console
from ropf.cli.signals import stop_on_signals
from ropf.cli.solving import deliver, keep_safe, progress_line, saving_remarks, with_cluster, write_report
from ropf.errors import CaseWarning, InputError
from ropf.options import reading_of


def schedule(flags: dict[str, Any], console: Console) -> int:
    with stop_on_signals() as stop, ExitStack() as resources:
        from ropf.api.schedule import solve_day
        from ropf.cli.compiling import compile_notice
        from ropf.cli.paths import check_outputs

        report = Path(flags.get("report", ""))
        if report.suffix.lower() in (".html", ".htm"):
            flags.setdefault("timetable", str(report.with_name(f"{report.stem}-timetable.csv")))
        check_outputs(flags)
        resources.enter_context(compile_notice(console))
        networks = _read_cases(flags, console)
        options = flags | {"stop": stop}
        if "verbose" not in flags:
            options["progress"] = lambda state: console.live(_progress_line(state))
        options = with_cluster(options, flags, resources)
        result = solve_day(networks, options, lambda day: _check_folder(day, flags))
        for message in result.warnings:
            console.warn(message)
        try:
            if "save_cases" in flags:
                result = _save_cases(networks, result, flags, console)
        finally:
            writers = {"json": result.save, "timetable": result.save_timetable}
            deliver(result.summary(), writers | {"report": lambda path: write_report(result, path)}, flags, console)
        return NOT_FOUND if result.objective is None else FOUND


def _read_cases(flags: dict[str, Any], console: Console) -> list[ropf.Network]:
    """Their warnings come with the day's, each once."""
    networks: list[ropf.Network] = []
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        for case in flags["case"]:
            console.live(f"reading case {len(networks) + 1} of {len(flags['case'])}")
            networks.append(ropf.read_case(case, **reading_of(flags)))
    return networks


def _suffix(flags: dict[str, Any]) -> str:
    from ropf.io import locate_case

    return locate_case(flags["case"][0]).suffix


def _check_folder(day: Any, flags: dict[str, Any]) -> None:
    from ropf.io import check_writable, locate_case
    from ropf.results.schedule.audit import case_paths

    inputs = {os.path.realpath(locate_case(case)) for case in flags["case"]}
    for path in case_paths(day, flags["save_cases"], _suffix(flags)) if "save_cases" in flags else ():
        if os.path.realpath(path) in inputs:
            raise InputError(f"--save-cases would replace the case {path}: give another folder")
        check_writable(path)


def _save_cases(
    networks: list[ropf.Network], result: ropf.Schedule, flags: dict[str, Any], console: Console
) -> ropf.Schedule:
    """Returns the schedule with all that saving had to say among its warnings."""
    if result.objective is None:
        console.note(f"nothing is written to {flags['save_cases']}, because there is no solution")
        return result
    keep_safe(result, flags)
    said = saving_remarks(lambda: ropf.save_cases(networks, result, flags["save_cases"], _suffix(flags)), console)
    return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *said])))


def _progress_line(state: Any) -> str:
    return f"period {state.periods_done} of {state.periods}  " * bool(state.periods) + progress_line(state)
