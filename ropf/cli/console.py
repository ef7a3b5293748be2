"""What a command says: results on standard output, everything else on standard error."""

import errno
import io
import os
import sys
import time
import traceback
import warnings
from contextlib import ExitStack, suppress
from typing import Any, TextIO

from ropf.errors import CaseWarning

# 70 is EX_SOFTWARE of sysexits.h.
FOUND, NOT_FOUND, BAD_INPUT, OUR_FAULT, INTERRUPTED = 0, 1, 2, 70, 130

_REDRAW_SECONDS = 0.2


class Console:
    """Use it in a `with` block, inside which each warning is shown once, as one line."""

    def __init__(self) -> None:
        self.had_error = False
        self.is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._shows_results = sys.stdout is not None and sys.stdout.isatty()
        self._warned: set[str] = set()
        self._drawn = 0
        self._next_draw = 0.0
        self._undo = ExitStack()

    def __enter__(self) -> "Console":
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", CaseWarning)
        warnings.showwarning = self._show_warning
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()
        # argparse leaves its help in the buffer, where a closed pipe would fail on the way out.
        _write(sys.stdout, "")
        self._undo.close()

    def result(self, text: str) -> None:
        """A reader that has gone, as `head` or a closed terminal has, is no error."""
        self._erase()
        failure = _write(sys.stdout, text + "\n")
        if failure and not (self._shows_results or _is_broken_pipe(failure)):
            self.error(f"cannot write to standard output: {failure.strerror}")

    def aside(self, text: str) -> None:
        self._erase()
        _write(sys.stderr, text + "\n")

    def note(self, text: object) -> None:
        self.aside(f"ropf: {text}")

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.note(f"warning: {text}")

    def error(self, text: object) -> None:
        """The command goes on, if it can, and ends with the status of bad input."""
        self.had_error = True
        self.note(f"error: {text}")

    def fault(self, error: BaseException) -> None:
        """Report an exception that nothing foresaw."""
        sequel = "run again with ROPF_TRACEBACK=1 for the details to report"
        if os.environ.get("ROPF_TRACEBACK", "0") not in ("", "0"):
            self.aside("".join(traceback.format_exception(error)).rstrip())
            sequel = "please report it, with the lines above"
        what = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
        self.note(f"internal error: this is a fault in ropf, not in your input ({what}); {sequel}")

    def live(self, text: str) -> None:
        """Redraw the progress line, if there is a terminal and it was not drawn a moment ago."""
        if self.is_terminal and time.monotonic() >= self._next_draw:
            self._next_draw = time.monotonic() + _REDRAW_SECONDS
            # A line that wraps cannot be drawn over.
            line = text.ljust(self._drawn)[: _columns() - 1]
            _write(sys.stderr, "\r" + line)
            self._drawn = len(line)

    def _erase(self) -> None:
        if self._drawn:
            _write(sys.stderr, "\r" + " " * self._drawn + "\r")
            self._drawn = 0

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.warn(str(message))


def _is_broken_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:
        return 80


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # What is left in the buffer would fail again when Python ends.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None
