"""`ropf study`."""

import os
from collections import Counter
from concurrent.futures import Executor, wait
from contextlib import ExitStack
from typing import Any

import ropf
from ropf.cli.console import FOUND, NOT_FOUND, Console
from ropf.cli.signals import stop_on_signals

_LISTED_REASONS = 5


def study(flags: dict[str, Any], console: Console) -> int:
    with stop_on_signals() as stop, ExitStack() as resources:
        from ropf.study import run_study
        from ropf.study.driver import default_workers
        from ropf.study.file import read_study
        from ropf.workers.pool import ProcessPool

        stated = read_study(flags["study"])
        executor: Executor
        if "scheduler" in flags:
            executor = cluster = resources.enter_context(ropf.Cluster(flags["scheduler"]))
            workers = flags.get("workers", cluster.slots)
        else:
            workers = flags.get("workers", default_workers(stated))
            executor = resources.enter_context(ProcessPool(workers))
        is_first = True

        def show(statuses: Counter[str]) -> None:
            nonlocal is_first
            if is_first and (kept := statuses.total() - statuses["pending"] - statuses["error"]):
                console.note(f"{kept} of {statuses.total()} runs are finished already")
            if is_first and statuses["pending"] and "scheduler" not in flags:
                # One worker speaks for all: the one that gets the first run.
                wait([executor.submit(_notice_compiling)])
            is_first = False
            console.live(_tally(statuses))

        rows = run_study(flags["study"], flags["out"], workers=workers, executor=executor, progress=show, stop=stop)
    for warning in (f"{row['case']}: {row['warnings']}" for row in rows if row["warnings"]):
        console.warn(warning)
    reasons = Counter(row["reason"] for row in rows if row["status"] == "error")
    for reason, many in reasons.most_common(_LISTED_REASONS):
        console.note(f"{many} run{'s' * (many > 1)} failed: {reason}")
    statuses = Counter(row["status"] for row in rows)
    if statuses["pending"]:
        console.note("the same command goes on with the runs that are pending")
    files = (f"  {os.path.join(flags['out'], name)}" for name in ("summary.csv", "report.html"))
    console.result("\n".join([_tally(statuses), *files]))
    is_solved = any(row["objective"] is not None for row in rows)
    return FOUND if is_solved and not reasons and not statuses["pending"] else NOT_FOUND


def _tally(statuses: Counter[str]) -> str:
    counts = ", ".join(f"{many} {status}" for status, many in sorted(statuses.items()))
    return f"{statuses.total()} run{'s' * (statuses.total() > 1)}: {counts}"


def _notice_compiling() -> None:
    from ropf.cli.compiling import keep_compile_notice

    keep_compile_notice()
