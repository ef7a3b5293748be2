"""How long each period lasts, from its start as a spreadsheet writes it."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

from dateutil import parser

from ropf.errors import InputError

_TIMELIKE = re.compile(r"\d:\d\d|\d[-/. ]+\w+[-/., ]+\d\d|\d ?[ap]m$|^[a-z]{3,9} \d\d?, \d{4}", re.I)
_RANGE = re.compile(r"(.*?\d:\d\d)(?: [-–] |–|-(?=\d\d?:\d\d$))")
# The two hours 2 of a long day.
_TWICE = re.compile(r"(?<=\d)[AB](?=:\d\d)|(?<=:\d\d) ?[AB]$")
_MIDNIGHT = re.compile(r"(?<![\d:+-])24:00")
# Spreadsheets count days from this one. Times without a date are put on it too.
_EPOCH = datetime(1899, 12, 30)
_SERIAL_DAYS = (20_000, 80_000)
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
# Clocks change in these months, and by this hour.
_CHANGING_MONTHS, _LAST_CHANGE = (3, 4, 9, 10, 11), 4
# A time of day that is earlier than the one before is tomorrow's, if that is at most this much later.
_OVER_MIDNIGHT = timedelta(hours=8)


def durations(labels: Sequence[str], places: Sequence[str]) -> tuple[list[float], list[str]]:
    """The hours of each period, and warnings. No hours if the labels are no times. The last lasts as the one before.

    `places` say where each label stands.
    """
    readings, faults = [], []
    for times in _readings(labels, places) if len(labels) > 1 else ():
        try:
            readings.append(_steps(times, labels, places))
        except InputError as error:
            faults.append(error)
    if not readings:
        if faults:
            raise faults[0]
        return [], []
    likely = [reading for reading in readings if max(reading[0]) <= 24] or readings
    if likely[0][0] != likely[-1][0]:
        raise InputError(f"{places[0]}: '{labels[0]}' may have its day or its month first; write it as in 2026-03-04")
    return likely[0]


def _readings(labels: Sequence[str], places: Sequence[str]) -> list[list[datetime]]:
    """The times with the day before the month, and after it, as far as all labels can be read so."""
    if serials := _serials(labels):
        return [serials]
    readings = [[_time(label, is_day_first) for label in labels] for is_day_first in (True, False)]
    if whole := [[time for time in times if time] for times in readings if None not in times]:
        if len({time.tzinfo is None for time in whole[0]}) > 1:
            raise InputError("some times have an offset from UTC, and some have none")
        return whole
    if not any(readings[0] + readings[1]):
        return []
    row = min(readings, key=lambda times: times.count(None)).index(None)
    raise InputError(f"{places[row]}: '{labels[row]}' is not a time like the others")


def _serials(labels: Sequence[str]) -> list[datetime]:
    """A time in a cell that is formatted as a number counts days."""
    try:
        days = [float(label.replace(",", ".")) for label in labels]
    except ValueError:
        return []
    are_dates = all(_SERIAL_DAYS[0] < day < _SERIAL_DAYS[1] for day in days)
    are_times = all(0 <= day <= 1 for day in days) and any(len(label) > 5 for label in labels)
    return [_EPOCH + timedelta(minutes=round(day * 1440)) for day in days] if are_dates or are_times else []


def _time(label: str, is_day_first: bool) -> datetime | None:
    text = _TWICE.sub("", " ".join(label.split()))
    # After a date, a dash without spaces begins an offset.
    if (start := _RANGE.match(text)) and (len(start[1]) <= 5 or not start[0].endswith("-")):
        text = start[1]
    text, is_midnight = _MIDNIGHT.subn("00:00", text)
    is_day_first &= not re.match(r"\d{4}", text)
    try:
        time: datetime = parser.parse(text, default=_EPOCH, dayfirst=is_day_first, tzinfos=_by_offset)
    except (ValueError, OverflowError):
        return None
    return time + is_midnight * _DAY if _TIMELIKE.search(text) else None


def _by_offset(_: str | None, offset: int | None) -> int | None:
    """A zone's name means different things on different machines, so only an offset counts."""
    return offset


def _steps(times: Sequence[datetime], labels: Sequence[str], places: Sequence[str]) -> tuple[list[float], list[str]]:
    steps, said = [later - earlier for earlier, later in pairwise(times)], list[str]()
    has_dates = any(time.year > _EPOCH.year for time in times)
    if not has_dates:
        steps = [step % _DAY if step % _DAY <= _OVER_MIDNIGHT else step for step in steps]
    usual = median_low([step for step in steps if step > timedelta(0)] or [_HOUR])
    is_regular = usual <= _HOUR and sum(step != usual for step in steps) == 1
    for k, (step, time) in enumerate(zip(steps, times[1:], strict=True)):
        may_change = is_regular and time.tzinfo is None and 1 <= time.hour <= _LAST_CHANGE
        if may_change and abs(step - usual) == _HOUR and (not has_dates or time.month in _CHANGING_MONTHS):
            steps[k], way = usual, "forward" if step > usual else "back"
            said.append(f"between {labels[k]} and {labels[k + 1]} the clocks are taken to go {way} by an hour")
        elif step <= timedelta(0):
            raise InputError(f"{places[k + 1]}: the times are out of order: '{labels[k + 1]}' follows '{labels[k]}'")
    hours = [step / _HOUR for step in [*steps, steps[-1]]]
    if odd := [k for k, step in enumerate(steps) if step != usual]:
        said.append(f"periods differ in length: {labels[odd[0]]} lasts {hours[odd[0]]:g} h, and most {usual / _HOUR:g}")
    return hours, said
