"""An object that is costly to build, and that each worker therefore builds once and keeps."""

import gc
import pickle
import sys
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import numpy as np

_Object = TypeVar("_Object")

# Before a thread builds an object, it lets go of those that it used longest ago until the others take no more bytes
# than this. The last one stays whatever its size, since a search takes turns with its relaxation and its local solver.
_KEPT_BYTES = 250e6
_residents = threading.local()


@dataclass
class _Copy:
    """`size` is None if the object was used since it was last measured: solvers make their buffers late."""

    version: str
    value: Any
    size: int | None = None


class Resident(Generic[_Object]):
    """Stands for `factory(*arguments)`. It travels as that recipe, so no shared file system is needed.

    Wherever it is built, it takes the place of the resident that it `replaces`. In this process it is built from the
    arguments themselves, which must not change.
    """

    def __init__(
        self, factory: Callable[..., _Object], *arguments: Any, replaces: "Resident[_Object] | None" = None
    ) -> None:
        self._version = uuid.uuid4().hex
        self._key: str = replaces._key if replaces else self._version
        self._recipe: bytes | None = None
        self._at_hand: tuple[Callable[..., _Object], tuple[Any, ...]] | None = (factory, arguments)

    def __getstate__(self) -> dict[str, Any]:
        self._recipe = self._recipe or pickle.dumps(self._at_hand)
        return vars(self) | {"_at_hand": None}

    def get(self) -> _Object:
        """This thread's own copy of the object."""
        kept: dict[str, _Copy] = vars(_residents)
        if (copy := kept.pop(self._key, None)) is None or copy.version != self._version:
            del copy
            _make_room(kept)
            factory, arguments = self._at_hand or pickle.loads(self._recipe or b"")
            copy = _Copy(self._version, factory(*arguments))
        kept[self._key], copy.size = copy, None
        value: _Object = copy.value
        return value

    def release(self) -> None:
        """Let this thread's copy go."""
        vars(_residents).pop(self._key, None)


class Heirloom(Generic[_Object]):
    """Passes an object from one build of a resident to the next, within this process. It travels empty."""

    def __init__(self) -> None:
        self.value: _Object | None = None
        self.resident: Resident[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Heirloom, ()


def _make_room(kept: dict[str, _Copy]) -> None:
    if len(kept) < 2:
        return
    total = 0
    for age, (key, copy) in enumerate(reversed(list(kept.items()))):
        copy.size = copy.size or _bytes_of(copy.value)
        total += copy.size
        if age and total > _KEPT_BYTES:
            del kept[key]


def _bytes_of(root: object) -> int:
    """The memory of all that an object refers to, other than code. An array that is a view counts as its base."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total
