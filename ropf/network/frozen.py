"""Makes the arrays of a frozen dataclass as immutable as its attributes."""

from typing import Any

import numpy as np


class ReadOnlyArrays:
    """Base of dataclasses that hold their own read-only copy of each array, also after unpickling."""

    def __post_init__(self) -> None:
        self.__setstate__(dict(vars(self)))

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
