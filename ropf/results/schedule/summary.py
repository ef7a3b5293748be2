"""A schedule in a few lines of text. It reads a schedule's fields alone, so `result` can use it."""

from typing import Any

from ropf.results.advice_summary import Lines, action_text, gain_text, limit_text
from ropf.results.summary import closing_line, proof_lines, verdict
from ropf.results.wording import listed

# Up to this many moves are spelled out.
_SPELLED_OUT = 24
_WORST = 3


def headline(schedule: Any) -> str:
    """What there is to do, for a schedule with a solution."""
    periods, changes = len(schedule.periods), sum(not row["is_move"] for row in schedule.actions)
    span = f"{periods} period{'s' * (periods > 1)} of {sum(schedule.problem['hours']):g} hours in all"
    if not schedule.actions:
        return (
            f"{'Nothing is' if schedule.status == 'optimal' else 'Nothing was found that is'} worth moving in {span}."
        )
    moves = {0: "No move", 1: "One move"}.get(schedule.moves, f"{schedule.moves} moves")
    return f"{moves}{f', and {changes} changes of set points,' * bool(changes)} in {span}."


def violation_text(schedule: Any) -> str:
    """The violation, summed over the hours, without the schedule and with it."""

    def stated(prefix: str) -> str:
        count = sum(bool(row[f"{prefix}violation"]) for row in schedule.periods)
        return (
            f"{getattr(schedule, f'{prefix}violation'):.4g} in {count} period{'s' * (count > 1)}" if count else "none"
        )

    if not (schedule.as_operated_violation or schedule.violation):
        return "None with the schedule." if schedule.as_operated_violation is None else "None, with or without it."
    text = f"{stated('')} with the schedule."
    text = text if schedule.as_operated_violation is None else f"{stated('as_operated_')} as operated, {text}"
    if schedule.violation and schedule.violation_bound:
        text += f" No schedule within these rules leaves less than {schedule.violation_bound * (1 - 5e-4):.4g}."
    return text[0].upper() + text[1:]


def outage_text(schedule: Any) -> str:
    """Empty without outages."""
    if schedule.secure is None or schedule.secure:
        return "Secure against every outage in every period." * bool(schedule.secure)
    failing = [row for row in schedule.periods if row.get("failing_outages")]
    names = list(dict.fromkeys(name for row in failing for name in row["failing_outages"]))
    return f"In {len(failing)} of {len(schedule.periods)} periods some outages fail: {listed(names)}."


def summarise(schedule: Any) -> str:
    """The text behind `Schedule.summary`."""
    lines = _broken_lines(schedule) if schedule.objective is None else _advice_lines(schedule)
    lines += [("status", f"{schedule.status}. {verdict(schedule)}")]
    lines += [("gave up", f"The search gave up: {schedule.gave_up}.")] * bool(schedule.gave_up)
    lines += [*proof_lines(schedule), closing_line(schedule)]
    return "\n".join([str(schedule.case.get("name")), *(f"  {label:<12}{text}" for label, text in lines)])


def _advice_lines(schedule: Any) -> Lines:
    moves, lines = [row for row in schedule.actions if row["is_move"]], [("schedule", headline(schedule))]
    lines += [("", f"{row['label']}: {action_text(row)}") for row in moves[:_SPELLED_OUT]]
    if (more := len(schedule.actions) - min(len(moves), _SPELLED_OUT)) > 0:
        lines.append(("", f"and {more} more actions, which the report and the timetable list"))
    if schedule.problem["plan"] is None:
        lines.append(("dispatch", "Active outputs change too, as the saved cases have them."))
    lines += [("violation", violation_text(schedule)), *_broken_lines(schedule)]
    lines += [("outages", outage_text(schedule))] * (schedule.secure is not None)
    return [*lines, (schedule.problem["objective"], gain_text(schedule))]


def _broken_lines(schedule: Any) -> Lines:
    """The limits that stay broken; or, without a solution, those that are broken as operated."""
    column = "violation_before" if schedule.objective is None else "violation_after"
    broken = sorted((row for row in schedule.violations if row[column]), key=lambda row: -row[column])
    texts = [f"{row['label']}: {limit_text(row)}" for row in broken[:_WORST]]
    texts += [f"and {len(broken) - _WORST} more"] * (len(broken) > _WORST)
    if schedule.objective is not None:
        return [("", text) for text in texts]
    if unsolved := [row["label"] for row in schedule.periods if row["as_operated_objective"] is None]:
        texts.insert(0, f"The power flow has no solution in: {listed(unsolved)}.")
    return [("" if k else "as operated", text) for k, text in enumerate(texts)]
