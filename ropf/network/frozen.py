"""Makes the arrays of a frozen dataclass as immutable as its attributes."""

from dataclasses import field, fields
from typing import Any

import numpy as np


def filled(value: complex) -> Any:
    """A field that has this value for every element, unless an array is given."""
    return field(default=value, metadata={"filled": True})


class ReadOnlyArrays:
    """Base of dataclasses that hold their own read-only copy of each array, also after unpickling."""

    def __post_init__(self: Any) -> None:
        full = {f.name: np.broadcast_to(getattr(self, f.name), len(self)) for f in fields(self) if f.metadata}
        self.__setstate__(vars(self) | full)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, _read_only(value))


def _read_only(value: Any) -> Any:
    if type(value) is dict:
        return {key: _read_only(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and (value.flags.writeable or not value.flags.owndata):
        value = value.copy()
        value.flags.writeable = False
    return value
