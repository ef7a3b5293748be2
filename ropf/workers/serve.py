"""The worker process: runs pickled calls from standard input and answers on standard output."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO

_PR_SET_PDEATHSIG = 1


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


def main() -> None:
    # The parent decides what an interrupt means, and solvers' own chatter must not reach the channel.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if sys.platform == "linux":
        # The thread below cannot run while a solver holds the GIL; the kernel can.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        call = calls.get()
        try:
            function, arguments, keywords = pickle.loads(call)
            answer = pickle.dumps((True, function(*arguments, **keywords)))
        except Exception as error:
            answer = _failure(error)
        send(answers, answer)


def _failure(error: Exception) -> bytes:
    """An error that cannot travel is sent as text; dying of it would pass for a lost worker."""
    try:
        pickle.loads(answer := pickle.dumps((False, error)))
    except Exception:
        return pickle.dumps((False, RuntimeError(f"{type(error).__name__}: {error}")))
    return answer


def _listen(calls: "queue.SimpleQueue[bytes]") -> None:
    requests = os.fdopen(os.dup(0), "rb")
    try:
        while True:
            calls.put(receive(requests))
    except EOFError:
        os._exit(0)
