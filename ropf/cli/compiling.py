"""Tells the user why a first run is slow."""

import atexit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core import event

from ropf.cli.console import Console


class _Notice(event.Listener):
    def __init__(self, console: Console) -> None:
        self._console, self._said = console, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._console.note("compiling the solver, which takes some seconds; later runs start at once")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compile_notice(console: Console) -> Iterator[None]:
    """Say so once if a kernel is compiled. Loading one from the cache raises no event."""
    with event.install_listener("numba:compile", _Notice(console)):
        yield


def keep_compile_notice() -> None:
    """The same, for the rest of a worker process's life."""
    kept = ExitStack()
    kept.enter_context(compile_notice(Console()))
    atexit.register(kept.close)
