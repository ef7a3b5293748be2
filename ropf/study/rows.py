"""The columns of a study's summary: a run's inputs, and then its outcome."""

from collections.abc import Sequence
from typing import Any

from ropf.options import OPTIONS, Options
from ropf.results.advice_summary import action_text, is_advice
from ropf.results.moves import SPELLED_OUT, every_move, moved, shed_load
from ropf.results.result import Result
from ropf.results.table import Row
from ropf.results.wording import has_useless_bound

_COPIED = ("status", "objective", "lower_bound", "gap", "seconds", "nodes", "ending", "losses_mw")
# Further columns go at the end, because a spreadsheet may refer to the others by their place.
_ADDED = ("as_is_objective", "gain", "most_gain", "taps_moved", "shed_mw", "moves")
_OF_ADVICE = ("as_operated_objective", "as_operated_violation", "violation", "violation_bound")
_FIRST = (*_COPIED, "k", "minimised", "shunts_on", "shunts_switched", "warnings", "reason", "result")
_OUTCOME = (*_FIRST, *_ADDED, *_OF_ADVICE, "actions")
# Two options share their name with an outcome.
_RENAMED = {"objective": "objective_option", "gap": "gap_option"}


def input_columns(keys: Sequence[str]) -> list[str]:
    return [_RENAMED.get(key, key) for key in keys]


def pending(keys: Sequence[str], given: Options) -> Row:
    """The row of a run that has not ended."""
    inputs = {_RENAMED.get(key, key): _cell(key, given.get(key)) for key in keys}
    return {**inputs, **dict.fromkeys(_OUTCOME), "status": "pending"}


def failed(reason: str) -> Row:
    return {"status": "error", "reason": reason}


def finished(result: Result, file: str) -> Row:
    budgets = (result.problem.get(kind) for kind in ("max_shunts", "max_moves"))
    row = {name: getattr(result, name) for name in _COPIED} | {
        "k": next((k for k in budgets if k is not None), None),
        "minimised": result.problem.get("objective"),
        "warnings": "; ".join(result.warnings) or None,
        "reason": result.gave_up,
        "result": file,
        "as_is_objective": result.as_is_objective,
    }
    row |= {name: getattr(result, name) for name in _OF_ADVICE}
    if result.objective is not None:
        row["actions"] = len(result.actions) if result.violation is not None else None
        row["shunts_on"] = sum(shunt["on"] for shunt in result.shunts)
        row["shunts_switched"] = len(moved(result.shunts))
        row["taps_moved"] = len(moved(result.taps))
        row["shed_mw"] = sum(shed_load(result).values()) or None
        moves = [f"{action} {text}" for action, text, _ in every_move(result)]
        moves = [action_text(action) for action in result.actions] if is_advice(result) else moves
        more = [f"and {len(moves) - SPELLED_OUT} more"] * (len(moves) > SPELLED_OUT)
        row["moves"] = "; ".join(moves[:SPELLED_OUT] + more) or None
    bound = None if has_useless_bound(result) else result.lower_bound
    before = result.as_operated_objective if is_advice(result) else result.as_is_objective
    for name, value in (("gain", result.objective), ("most_gain", bound)):
        if value is not None and before is not None:
            row[name] = before - value
    return row


def _cell(key: str, value: Any) -> Any:
    """Lists are spelled as on the command line."""
    return OPTIONS[key].kind.show(value) if isinstance(value, list | dict) else value
