"""Changes single values in a JSON text, and leaves every other character as it is."""

import json
import re
from typing import Any

_DECODER = json.JSONDecoder(strict=False)
_BETWEEN = re.compile(r"[\s,:\ufeff]*")


class Patch:
    """Collects changes to a valid text. A value is known by its span in that text, and `root` is the outermost one."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._changes: list[tuple[slice, str]] = []
        self._items: dict[int, list[slice]] = {}
        self.root = self._span(self._skip(0))

    def value(self, span: slice) -> Any:
        return _DECODER.decode(self._text[span])

    def is_array(self, span: slice) -> bool:
        return self._text[span.start] == "["

    def items(self, container: slice) -> list[slice]:
        """The values of an array, or the names and values of an object in turn."""
        if container.start not in self._items:
            spans, at = [], self._skip(container.start + 1)
            while at < container.stop - 1:
                spans.append(self._span(at))
                at = self._skip(spans[-1].stop)
            self._items[container.start] = spans
        return self._items[container.start]

    def member(self, container: slice, name: str) -> slice | None:
        """The value of this name in an object, which may have the name in any letter case."""
        spans = self.items(container)
        pairs = zip(spans[::2], spans[1::2], strict=True)
        return next((value for key, value in pairs if self.value(key).strip().lower() == name), None)

    def replace(self, span: slice, text: str) -> None:
        self._changes.append((span, text))

    def append(self, container: slice, texts: list[str]) -> None:
        """Add values to an array, or members to an object. This may be done once for each."""
        if texts:
            spans = self.items(container)
            end = spans[-1].stop if spans else container.start + 1
            self.replace(slice(end, end), ", " * bool(spans) + ", ".join(texts))

    def applied(self) -> str:
        pieces, at = [], 0
        for span, text in sorted(self._changes, key=lambda change: (change[0].start, change[0].stop)):
            pieces += [self._text[at : span.start], text]
            at = span.stop
        return "".join([*pieces, self._text[at:]])

    def _span(self, start: int) -> slice:
        return slice(start, _DECODER.raw_decode(self._text, start)[1])

    def _skip(self, at: int) -> int:
        between = _BETWEEN.match(self._text, at)
        return between.end() if between else at
