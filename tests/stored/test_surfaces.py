"""Whatever a release accepted, today's ropf accepts. The files in `surfaces` must never be written again."""

import json
import re
from pathlib import Path

import pytest

from ropf.options import OPTIONS
from tests.stored import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in (Path(__file__).parent / "surfaces").glob("*.json")}
# Its defaults are a fit of the solver's times, and follow the solver.
FITTED = "ropf.chordal.FrontCost"
each_release = pytest.mark.parametrize("release", sorted(RELEASES))


def parts(words):
    """The names that can be given by position, each name's default or None, and the stars."""
    if "**model" in words:
        words = [word for word in words if word != "**model"]
        words += [f"{option.keyword}=..." for option in OPTIONS.values() if option.target == "model"]
    first_star = next((k for k, word in enumerate(words) if word.startswith("*")), len(words))
    defaults = {word.partition("=")[0]: word.partition("=")[2] or None for word in words if not word.startswith("*")}
    stars = {word.count("*") for word in words if word.startswith("*") and word != "*"}
    return [word.partition("=")[0] for word in words[:first_star]], defaults, stars


def breaks(old, new):
    """How a call that fitted the old signature can fail, or mean something else, with the new one."""
    (order, defaults, stars), (new_order, new_defaults, new_stars) = parts(old), parts(new)
    if new_order[: len(order)] != order or (1 in stars and new_order != order):
        yield f"its positional parameters were {order}"
    if stars - new_stars:
        yield "it takes any number of arguments no more"
    for name, default in defaults.items():
        if name not in new_defaults:
            yield from [f"{name} is gone"] * (2 not in new_stars)
        elif (
            default
            and new_defaults[name] != default
            and (not new_defaults[name] or "..." not in (default, new_defaults[name]))
        ):
            yield f"the default of {name} was {default}"
    yield from (f"{name} is new and required" for name, d in new_defaults.items() if d is None and name not in defaults)


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        ("a b=1 c=2 * k=None more=0", False),
        ("a b=1 k=None", False),
        ("b a=1 * k=None", True),
        ("a * b=1 k=None", True),
        ("a b * k=None", True),
        ("a b=2 * k=None", True),
        ("a b=1", True),
        ("a b=1 * k=None more", True),
    ],
)
def test_a_break_is_told_from_an_extension(new, is_break):
    assert any(breaks(["a", "b=1", "*", "k=None"], new.split())) == is_break


@each_release
def test_every_name_keeps_its_attributes_and_accepts_the_same_calls(release):
    today, faults = surface.names(), []
    for name, words in RELEASES[release]["names"].items():
        if name not in today:
            faults.append(f"{name} is gone")
        elif name == "ropf.Network" and "tables" in words:
            # The place of `tables` is now that of `source`, which takes tables too.
            faults += breaks([word.replace("tables", "source") for word in words], today[name])
            faults += ["Network takes no tables"] * ("tables" not in parts(today[name])[1])
        elif words is not None:
            words = [re.sub("=.*", "=...", word) for word in words] if name == FITTED else words
            faults += [f"{name}: {fault}" for fault in breaks(words, today[name] or [])]
    assert faults == []


@each_release
def test_every_flag_and_study_key_is_still_taken(release):
    today, released = surface.commands(), RELEASES[release]["commands"]
    assert released.keys() <= today.keys()
    for flag, (takes_value, _, choices) in released.items():
        assert today[flag][0] == takes_value and (not today[flag][2] or set(today[flag][2]) >= set(choices)), flag
    commands = {flag.split()[0] for flag in released}
    required = {flag for flag, (_, is_required, _) in today.items() if is_required and flag.split()[0] in commands}
    assert required <= {flag for flag, (_, is_required, _) in released.items() if is_required}
    assert RELEASES[release]["study_keys"].keys() <= set(surface.study_keys())
