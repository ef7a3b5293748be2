"""What the table says of one option."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

from ropf.errors import InputError
from ropf.options.kinds import Kind

# Where a value arrives:
#   reading   a keyword of `ropf.read_case`
#   model     a keyword of `ropf.solve`, and of every function that poses a problem, which pass it on to `pose`
#   variant   part of a variant, such as `MaxMoves`; see `ropf.api.variants`
#   settings  a keyword of `ropf.solve`, and a field of `Settings`
#   solve     a keyword that `ropf.solve` uses itself
#   day       a keyword that `ropf.schedule` uses itself
#   command   the command, or the study, acts on it
Target = Literal["reading", "model", "variant", "settings", "solve", "day", "command"]

# Each of these commands takes all options of another, with its defaults unless a record gives it its own.
BASED_ON = {"advise": "solve", "schedule": "advise"}


@dataclass(frozen=True)
class Need:
    """What an option needs of the others. In `text`, {name} stands for an option as the user writes it.

    `is_met` gets every option's value, given or default. If it is not met the option does nothing: a command refuses
    it, a study leaves it out of that run, and Python lets it pass, unless the need `is_strict`.
    """

    text: str
    is_met: Callable[[Mapping[str, Any]], Any]
    is_strict: bool = False


@dataclass(frozen=True)
class Option:
    """One option. `name` is its key in a study file and, with hyphens, its flag.

    Attributes:
        help: What it does, as a phrase. The default is added to it.
        group: Its heading in the help and in the reference.
        commands: Those that have its flag. "study file" stands for a key there.
        not_for: The commands that lack it, although they are based on one of those.
        default: Its value if it is not given. Changing it renames the runs of stored studies.
        defaults: The commands that have another default.
        unset: What None means, for the help.
        off: The word that gives None, so that a command's default can be switched off.
        conflicts: The options that it cannot be combined with, unless one of `unless` is given too.
        keyword: Its name in Python, where that differs.
        file_target: Where a file arrives, or its content, if numbers in its place go to `target`.
    """

    name: str
    kind: Kind
    help: str
    _: KW_ONLY
    group: str
    target: Target
    commands: tuple[str, ...]
    not_for: tuple[str, ...] = ()
    default: Any = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    unset: str | None = None
    off: str | None = None
    conflicts: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    needs: Need | None = None
    keyword: str = ""
    file_target: Target | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keyword", self.keyword or self.name)

    def is_taken_by(self, command: str) -> bool:
        return command not in self.not_for and any(name in self.commands for name in _lineage(command))

    def arrives_at(self, target: Target) -> bool:
        return target in (self.target, self.file_target)

    def target_of(self, value: Any) -> Target:
        is_numbers = isinstance(value, list | tuple) and all(isinstance(part, Real) for part in value)
        return self.file_target if self.file_target and not is_numbers else self.target

    def default_for(self, command: str) -> Any:
        return next((self.defaults[name] for name in _lineage(command) if name in self.defaults), self.default)

    def checked(self, value: Any) -> Any:
        """A Python argument in its normal form. Raises `InputError`."""
        if self._is_off(value) or (value is None and self.default is None):
            return None
        return self._convert(self.kind.check, value, f"{self.keyword} must be")

    def from_text(self, text: str) -> Any:
        return None if self._is_off(text) else self._convert(self.kind.from_text, text, "expected")

    def from_study(self, values: Any) -> list[Any]:
        """The values that a study file gives for this key."""
        if values == []:
            raise InputError(f"the list of {self.name} is empty")
        if not isinstance(values, list) or (self.kind.is_one_value(values) and not any(map(self._is_off, values))):
            values = [values]
        opening = f"each value of {self.name} must be"
        return [
            None if self._is_off(value) else self._convert(self.kind.from_study, value, opening) for value in values
        ]

    def _is_off(self, value: Any) -> bool:
        return isinstance(value, str) and value == self.off

    def _convert(self, read: Callable[[Any], Any], value: Any, opening: str) -> Any:
        try:
            return read(value)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"{opening} {self.kind.expected}, not {value!r}") from None


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _lineage(command: str | None) -> Iterator[str]:
    while command:
        yield command
        command = BASED_ON.get(command)
