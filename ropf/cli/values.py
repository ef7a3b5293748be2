"""Converts the text of a flag's value, with a message that says what was expected."""

import math
from argparse import ArgumentTypeError

# Far above any machine or cluster in use, and far below the number of threads that exhausts a system.
_MOST_WORKERS = 4096


def count(text: str) -> int:
    return _whole(text, 0, math.inf, "a whole number, 0 or more")


def workers(text: str) -> int:
    return _whole(text, 1, _MOST_WORKERS, f"a whole number from 1 to {_MOST_WORKERS}")


def gap(text: str) -> float:
    if not 0 <= (value := _number(text)) < math.inf:
        raise ArgumentTypeError(f"expected a fraction, 0 or more, such as 1e-4 for 0.01%, not {text!r}")
    return value


def seconds(text: str) -> float:
    if not (value := _number(text)) > 0:
        raise ArgumentTypeError(f"expected a positive number of seconds, not {text!r}")
    return value


def buses(text: str) -> list[int]:
    parts = text.replace(",", " ").split() or [text]
    return [_whole(part, 0, 2**53, "bus numbers with commas between them") for part in parts]


def parameter(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, value


def _whole(text: str, least: int, most: float, expected: str) -> int:
    try:
        if least <= int(text) <= most:
            return int(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected {expected}, not {text!r}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
