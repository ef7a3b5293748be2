"""`ropf advise`, `ropf solve` and `ropf bound`. Their slow imports come after the signal handlers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import ropf
from ropf.cli.console import FOUND, NOT_FOUND, Console
from ropf.cli.signals import stop_on_signals
from ropf.errors import CaseWarning, InputError
from ropf.options import keywords_of, reading_of

_BOUND_VERDICTS = {
    "optimal": "The relaxation converged.",
    "infeasible": "It is proved that no solution exists.",
    "unknown": "The relaxation did not converge. A bound that is given still holds.",
}


def with_cluster(keywords: dict[str, Any], flags: dict[str, Any], resources: ExitStack) -> dict[str, Any]:
    """With `--scheduler`, its cluster is the executor, and sets the threads unless they are given."""
    if "scheduler" not in flags:
        return keywords
    cluster = resources.enter_context(ropf.Cluster(flags["scheduler"]))
    return {"threads": cluster.slots, **keywords, "executor": cluster}


def solve(flags: dict[str, Any], console: Console) -> int:
    with stop_on_signals() as stop, ExitStack() as resources:
        network, variants, keywords = _prepare(flags, console, resources)
        keywords = with_cluster(keywords, flags, resources)
        result = (ropf.solve_least_k if "least_k" in flags else ropf.solve)(
            network,
            *variants,
            **keywords,
            progress=None if "verbose" in flags else lambda state: console.live(progress_line(state)),
            stop=stop,
        )
        for message in result.warnings:
            console.warn(message)
        try:
            if "save_case" in flags:
                result = _save_case(network, result, flags, console)
        finally:
            writers = {"json": result.save, "report": lambda path: write_report(result, path)}
            deliver(result.summary(), writers, flags, console)
        if result.status == "infeasible" and "least_k" not in flags and _could_raise_k(network, result):
            console.note("add --least-k to find the least K that has a solution")
        return NOT_FOUND if result.objective is None else FOUND


# Its defaults are among the flags by now.
advise = solve


def bound(flags: dict[str, Any], console: Console) -> int:
    with stop_on_signals() as stop, ExitStack() as resources:
        network, variants, keywords = _prepare(flags, console, resources)
        from ropf.results.summary import NO_USEFUL_BOUND, not_covered
        from ropf.results.wording import is_useful

        console.live("solving the relaxation")
        found = ropf.bound(network, *variants, **keywords, stop=stop)
        lines = [
            network.name,
            f"  status      {found.status}. {_BOUND_VERDICTS[found.status]}{not_covered(found.left_out)}",
        ]
        if found.lower_bound is not None:
            value = f"{found.lower_bound:.10g}"
            is_early = found.status != "optimal" and not is_useful(found.lower_bound, None)
            lines.append(f"  lower bound {f'{NO_USEFUL_BOUND} ({value})' if is_early else value}")
        lines.append(f"  work        {found.iterations} iterations in {found.seconds:.1f} s")
        deliver("\n".join(lines), {"json": found.save}, flags, console)
        return NOT_FOUND if found.lower_bound is None else FOUND


def _prepare(
    flags: dict[str, Any], console: Console, resources: ExitStack
) -> tuple[ropf.Network, list[Any], dict[str, Any]]:
    """Refuse what can be refused, cheapest first, and then read the case."""
    from ropf.api.variants import variants_of
    from ropf.cli.compiling import compile_notice
    from ropf.cli.paths import check_outputs
    from ropf.conic.backends import check_solver
    from ropf.io import check_write_state
    from ropf.io.devices import device_rows
    from ropf.problem.equipment import checked_range, equip

    check_outputs(flags)
    keywords = keywords_of(flags)
    check_solver(keywords.get("solver", "native"), keywords.get("solver_parameters"))
    resources.enter_context(compile_notice(console))
    network = ropf.read_case(flags["case"], **reading_of(flags))
    if "save_case" in flags:
        if "devices" in keywords:
            # A pipe can be read only once.
            keywords["devices"] = device_rows(keywords["devices"])
        tap_range = checked_range(keywords["tap_range"]) if "tap_range" in keywords else None
        equipped, _ = equip(network, "taps" in keywords, tap_range, keywords.get("devices", ()))
        check_write_state(equipped, flags["save_case"])
    return network, variants_of(flags), keywords


def _save_case(network: ropf.Network, result: ropf.Result, flags: dict[str, Any], console: Console) -> ropf.Result:
    """Save the solved case. Returns the result with all that saving had to say among its warnings."""
    path = flags["save_case"]
    if result.objective is None:
        console.note(f"{path} is not written, because there is no solution")
        return result
    keep_safe(result, flags)
    said = saving_remarks(lambda: ropf.save_case(network, result, path), console)
    return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *said])))


def saving_remarks(save: Callable[[], object], console: Console) -> list[str]:
    """Save, and pass on its warnings and its failure. Returns them too."""
    failures = []
    with warnings.catch_warnings(record=True, action="always", category=CaseWarning) as caught:
        try:
            save()
        except InputError as error:
            console.error(error)
            failures.append(f"the solved case was not saved: {error}")
    for warning in caught:
        console.warn(str(warning.message))
    return [str(w.message) for w in caught if issubclass(w.category, CaseWarning | RuntimeWarning)] + failures


def keep_safe(result: ropf.Result | ropf.Schedule, flags: dict[str, Any]) -> None:
    """Saving a large case takes a while, and a kill meanwhile must not cost the result. A pipe takes it only once."""
    from ropf.cli.paths import takes_standard_output

    path = flags.get("json")
    if path and (os.path.isfile(path) or not os.path.exists(path)) and not takes_standard_output(flags):
        with suppress(InputError):
            result.save(path)


def deliver(summary: str, writers: dict[str, Callable[[str], None]], flags: dict[str, Any], console: Console) -> None:
    """Write the files that were asked for, and the summary. One that fails does not cost the others."""
    from ropf.cli.paths import takes_standard_output

    for key, write in writers.items():
        try:
            if key in flags:
                write(flags[key])
        except InputError as error:
            console.error(error)
    (console.aside if takes_standard_output(flags) else console.result)(summary)


def write_report(result: ropf.Result | ropf.Schedule, path: str) -> None:
    from ropf import report

    report.write_report(result, path)


def _could_raise_k(network: ropf.Network, result: ropf.Result) -> bool:
    from ropf.results.audit import stated_problem

    return stated_problem(network, result).budgets.can_bind


def progress_line(state: ropf.Progress) -> str:
    from ropf.results.summary import NO_USEFUL_BOUND
    from ropf.results.wording import is_useful

    objective = "-" if state.objective is None else f"{state.objective:.8g}"
    proof = NO_USEFUL_BOUND
    if state.lower_bound is not None and is_useful(state.lower_bound, state.objective):
        proof = f"bound {state.lower_bound:.8g}  gap " + ("-" if state.gap is None else f"{state.gap:.1e}")
    best = "violation" if state.minimising == "violation" else "incumbent"
    return f"{state.seconds:.0f} s  nodes {state.nodes} ({state.open_nodes} open)  {best} {objective}  {proof}"
