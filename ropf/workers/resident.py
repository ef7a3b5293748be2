"""An object that is costly to build, and that each worker therefore builds once and keeps."""

import pickle
import threading
import uuid
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Object = TypeVar("_Object")

# A search keeps two residents in a worker, the relaxation and the local solver. Older ones are let go.
_KEPT = 2
_residents = threading.local()


class Resident(Generic[_Object]):
    """Stands for `factory(*arguments)`. It travels as that recipe, so no shared file system is needed."""

    def __init__(self, factory: Callable[..., _Object], *arguments: Any) -> None:
        self._key = uuid.uuid4().hex
        self._recipe = pickle.dumps((factory, arguments))

    def get(self) -> _Object:
        """This thread's own copy of the object."""
        kept = vars(_residents)
        if self._key not in kept:
            for old in list(kept)[: 1 - _KEPT]:
                del kept[old]
            factory, arguments = pickle.loads(self._recipe)
            kept[self._key] = factory(*arguments)
        return kept[self._key]

    def release(self) -> None:
        """Let this thread's copy go."""
        vars(_residents).pop(self._key, None)
