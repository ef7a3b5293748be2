"""The errors and warnings that ropf raises on purpose."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, an argument or an installation that the user can mend. The message names the cause."""


class CaseWarning(UserWarning):
    """The case holds data that is not modelled, or lacks data and a default was taken."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package '{module.partition('.')[0]}': install ropf with its '{extra}' extra"
        ) from error
