"""The `ropf` command. A command's module, and with it NumPy, is imported only when that command runs."""

import atexit
import gc
import importlib
from collections.abc import Sequence

from ropf.cli.console import BAD_INPUT, INTERRUPTED, NOT_FOUND, OUR_FAULT, Console
from ropf.cli.parser import build_parser
from ropf.errors import InputError
from ropf.options import check_flags, with_defaults
from ropf.workers.serve import RARE_COLLECTIONS

__all__ = ["main"]

_MODULES = {
    "advise": "solving",
    "schedule": "scheduling",
    "solve": "solving",
    "bound": "solving",
    "flow": "flowing",
    "check": "tools",
    "plan": "tools",
    "cliques": "tools",
    "export": "tools",
    "study": "batch",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:
        # Looking for garbage among numba's objects, as they are made and as the process ends, would take a good part of
        # a small solve's time.
        gc.set_threshold(RARE_COLLECTIONS)
        atexit.register(gc.freeze)
    with Console() as console:
        try:
            flags = vars(build_parser().parse_args(arguments))
            name = flags.pop("command")
            flags = with_defaults(name, flags)
            check_flags(flags)
            command = getattr(importlib.import_module(f"ropf.cli.{_MODULES[name]}"), name)
            status = command(flags, console)
        except SystemExit as ending:
            return int(ending.code or 0)
        except InputError as error:
            console.error(error)
            return BAD_INPUT
        except MemoryError:
            console.error("this machine has too little memory for the problem")
            return NOT_FOUND
        except KeyboardInterrupt:
            console.note("interrupted")
            return INTERRUPTED
        except BaseException as error:  # A panic in a solver that is written in Rust is no `Exception`.
            console.fault(error)
            return OUR_FAULT
        return BAD_INPUT if console.had_error else status
