"""The errors and warnings that ropf raises on purpose."""

import importlib
from collections.abc import Collection
from itertools import islice
from types import ModuleType
from typing import Any

_MOST_LISTED = 8


class InputError(ValueError):
    """A file, an argument or an installation that the user can mend. The message names the cause."""


class CaseWarning(UserWarning):
    """The case holds data that is not modelled, or lacks data and a default was taken."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it, or why it does not load."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError, MemoryError) as error:
        need = f"{purpose} needs the package '{module.partition('.')[0]}'"
        if isinstance(error, ModuleNotFoundError):
            raise InputError(f"{need}: install ropf with its '{extra}' extra") from error
        raise InputError(f"{need}, which is installed but fails to load: {str(error) or 'out of memory'}") from error


def listing(noun: str, items: Collection[Any]) -> str:
    """'bus 4', or 'buses 4, 7 and 12 more'."""
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    shown = ", ".join(str(item) for item in islice(items, _MOST_LISTED))
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return f"{noun if len(items) == 1 else plural} {shown}{more}"
