"""The page for one result, as a list of sections. A section with nothing to say gives no markup."""

import os
from collections.abc import Callable, Sequence

from ropf.io import write_atomically
from ropf.report import actions, devices, diagram, levels, outages, reserves, solving, state
from ropf.report.markup import Html, page
from ropf.report.schedule_page import schedule_sections
from ropf.results.advice_summary import is_advice
from ropf.results.result import Result
from ropf.results.schedule.result import Schedule

Section = Callable[[Result], Sequence[Html]]

_ADVICE: Sequence[Section] = (
    actions.opening,
    solving.shedding,
    actions.in_order,
    actions.before_and_after,
    actions.violations,
    outages.outages,
    levels.voltage_levels,
    reserves.units,
    reserves.support,
    diagram.diagram,
    state.loading,
    devices.links,
    solving.warnings,
    solving.solver,
    solving.search,
)
_NO_ADVICE: Sequence[Section] = (
    actions.opening,
    actions.violations,
    outages.outages,
    state.shortfall,
    solving.warnings,
    solving.solver,
    solving.search,
)
_SOLUTION: Sequence[Section] = (
    solving.statement,
    solving.gain,
    solving.shedding,
    solving.verdict,
    devices.moves,
    actions.beside_the_devices,
    devices.links,
    solving.warnings,
    actions.violations,
    state.voltages,
    state.loading,
    state.binding,
    solving.search,
)
_NO_SOLUTION: Sequence[Section] = (
    solving.statement,
    solving.verdict,
    solving.warnings,
    state.shortfall,
    solving.search,
)


def write_report(result: Result | Schedule, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page about a result or a schedule of any status, atomically."""
    if isinstance(result, Schedule):
        write_atomically(path, page(str(result.case.get("name")), *schedule_sections(result)))
        return
    solved, unsolved = (_ADVICE, _NO_ADVICE) if is_advice(result) else (_SOLUTION, _NO_SOLUTION)
    parts = (part for section in (unsolved if result.objective is None else solved) for part in section(result))
    write_atomically(path, page(str(result.case.get("name")), *parts))
