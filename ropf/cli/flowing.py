"""`ropf flow`. Its imports come after the signal handlers, because they take a while."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import ropf
from ropf.cli.console import FOUND, NOT_FOUND, Console
from ropf.cli.signals import stop_on_signals
from ropf.cli.solving import deliver
from ropf.errors import InputError
from ropf.options import OPTIONS, as_flag, reading_of

_OF_THE_COMMAND = ("json", "save_case", "scheduler")


def flow(flags: dict[str, Any], console: Console) -> int:
    for name in ("threads", "scheduler"):
        if name in flags and "contingencies" not in flags:
            raise InputError(f"{as_flag(name)} does nothing without --contingencies")
    with stop_on_signals() as stop, ExitStack() as resources:
        from ropf.cli.compiling import compile_notice
        from ropf.cli.paths import check_outputs
        from ropf.io import check_write_state

        check_outputs(flags)
        resources.enter_context(compile_notice(console))
        network = ropf.read_case(flags["case"], **(reading := reading_of(flags)))
        if "save_case" in flags:
            check_write_state(network, flags["save_case"])
        names = flags.keys() & OPTIONS.keys() - {*_OF_THE_COMMAND, *reading}
        result = ropf.power_flow(
            network,
            **{name: flags[name] for name in names},
            executor=resources.enter_context(ropf.Cluster(flags["scheduler"])) if "scheduler" in flags else None,
            progress=lambda done, count: console.live(f"outage {done} of {count}"),
            stop=stop,
        )
        writers: dict[str, Callable[[str], None]] = {"json": result.save}
        if result.converged:
            writers["save_case"] = result.save_case
        elif "save_case" in flags:
            console.note(f"{flags['save_case']} is not written, because there is no solution")
        deliver(result.summary(), writers, flags, console)
        return FOUND if result.converged else NOT_FOUND
