"""The worker process: runs pickled calls from standard input and answers on standard output.

It reads only between calls. On Windows a read that waits on a pipe holds up all other use of that pipe, and
loading NumPy's or SciPy's BLAS looks at standard input.
"""

import ctypes
import gc
import importlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import IO

from ropf.errors import InputError

GREETING = b"ropf worker ready\n"
# A process of our own looks for cycles of garbage after this many new objects.
RARE_COLLECTIONS = 50_000

_PR_SET_PDEATHSIG = 1
_WATCH_SECONDS = 0.2


def send(stream: IO[bytes], data: bytes) -> None:
    stream.write(len(data).to_bytes(8, "little"))
    stream.write(data)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """The next message. Raises `EOFError` if the other side is gone."""
    header = stream.read(8)
    data = stream.read(size := int.from_bytes(header, "little"))
    if len(header) < 8 or len(data) < size:
        raise EOFError
    return data


def main(parent: int) -> None:
    # The parent decides what an interrupt means.
    for interrupt in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        signal.signal(interrupt, signal.SIG_IGN)
    requests, answers = _take(0, "rb"), _take(1, "wb")
    if sys.platform == "linux":
        # The thread below cannot run while a solver holds the GIL; the kernel can.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    gc.set_threshold(RARE_COLLECTIONS)
    # Its calls need this, so a process that cannot load it has not started.
    importlib.import_module("numpy")
    with suppress(EOFError, OSError):
        answers.write(GREETING)
        answers.flush()
        while True:
            send(answers, _answer(receive(requests)))
    os._exit(0)


def _take(descriptor: int, mode: str) -> IO[bytes]:
    """A standard stream for our use alone: solvers' own chatter must not reach the channel.

    Opening a descriptor as a Python file also ends Windows' translation of line ends.
    """
    stream = os.fdopen(os.dup(descriptor), mode)
    with open(os.devnull, mode) as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
    return stream


def _answer(call: bytes) -> bytes:
    try:
        function, arguments, keywords = pickle.loads(call)
        return pickle.dumps((True, function(*arguments, **keywords)))
    except Exception as error:
        if not isinstance(error, InputError):
            # A traceback does not travel.
            error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        return _failure(error)


def _failure(error: Exception) -> bytes:
    """An error that cannot travel is sent as text; dying of it would pass for a lost worker."""
    try:
        pickle.loads(answer := pickle.dumps((False, error)))
    except Exception:
        return pickle.dumps((False, RuntimeError(f"{type(error).__name__}: {error}")))
    return answer


def _end_with(parent: int) -> None:
    if sys.platform == "win32":
        # There an orphan keeps the number of its parent.
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        first = os.getppid()
        while os.getppid() == first:
            time.sleep(_WATCH_SECONDS)
    os._exit(0)
