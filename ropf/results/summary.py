"""A result in a few lines of text. It reads a result's fields alone, so `result` can use it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ropf.errors import listing
from ropf.results.advice_summary import Lines, advice_lines, is_advice, other_action_lines, remaining_lines
from ropf.results.moves import (
    SPELLED_OUT,
    can_move,
    every_move,
    moved,
    moves_more_than_shunts,
    name_of,
    other_moves,
    shed_load,
)
from ropf.results.outage_summary import outage_lines
from ropf.results.table import Row
from ropf.results.wording import LISTED, amount, at_most, has_useless_bound, is_least_violation, listed, unit_of

_LIMITS = {
    "vm": "voltage",
    "pg_mw": "active power",
    "qg_mvar": "reactive power",
    "flow_mva": "flow",
    "angle_deg": "angle",
}
_BUDGETS = ("max_shunts", "max_moves")
_ENDINGS = {"finished": "", "time_limit": ", ended by the time limit", "stopped": ", stopped on request"}

NO_USEFUL_BOUND = "no useful bound yet"


def not_covered(left_out: Sequence[str]) -> str:
    """A sentence to follow a verdict, with a space before it, on the equipment that is `Network.left_out`."""
    return f" This does not cover what the model leaves out or holds fixed: {listed(left_out)}." if left_out else ""


def verdict(result: Any) -> str:
    """What the status means for this result, and what it does not cover."""
    return _claim(result) + not_covered(result.case.get("left_out", ()))


def _claim(result: Any) -> str:
    if result.status == "optimal":
        if result.gap is None or result.gap > result.options.get("gap", 0):
            absolute = f"{result.options.get('absolute_gap', 0):.3g}{unit_of(result)}"
            return f"The solution is verified, and proved optimal within an absolute gap of {absolute}."
        return "The solution is verified, and proved optimal within the gap."
    if result.status == "feasible":
        if result.lower_bound is None:
            return "The solution is verified. No bound was proved."
        if has_useless_bound(result):
            return f"The solution is verified. There is {NO_USEFUL_BOUND}, so a better one may exist."
        if not is_least_violation(result):
            return "The solution is verified. One with less violation, or with a better objective, may exist."
        return "The solution is verified. One that is better, by the gap at most, may exist."
    if result.status == "unknown":
        return "No solution was found, and none was proved impossible."
    for kind, what in (
        ("max_shunts", "shunts on"),
        ("max_moves", "moves" if moves_more_than_shunts(result) or is_advice(result) else "shunt moves"),
    ):
        if (k := result.problem.get(kind)) is not None:
            what = what.replace("shunts", "shunt").replace("moves", "move") if k == 1 else what
            return f"It is proved that no solution exists with at most {k} {what}."
    return "It is proved that no solution exists."


def gain(result: Any) -> str | None:
    """What the solution gains against the grid as it stands, and the most that the bound allows, in sentences.

    None without a solution, and for a result of a release that did not solve the grid as it stands.
    """
    as_is, unit = result.as_is_objective, unit_of(result)
    if result.objective is None or "absolute_gap" not in result.options:
        return None
    is_limited = any(result.problem.get(kind) is not None for kind in _BUDGETS)
    subject = "No setting within the limit" if is_limited else "No setting"
    if as_is is None:
        text = "Not known: no solution was found for the grid as it stands."
        if result.lower_bound is None or has_useless_bound(result):
            return text
        return f"{text} {subject} beats this one by more than {at_most(result.objective - result.lower_bound)}{unit}."
    change, stands = (
        as_is - result.objective,
        f"the grid as it stands ({as_is:{'z.7g' if abs(as_is) < 1e6 else '.1f'}}{unit})",
    )
    if not can_move(result):
        return f"Nothing: no device may move, so this is {stands}."
    if change < 0:
        text = f"Nothing: this is {amount(-change)}{unit} worse than {stands}, which the limit on shunts rules out."
    elif not (moved(result.shunts) or moved(result.taps) or other_moves(result)):
        text = f"Nothing: the best setting found is {stands}."
    else:
        text = f"{amount(change)}{unit} against {stands}."
    if result.lower_bound is None:
        return text
    if has_useless_bound(result):
        return f"{text} There is {NO_USEFUL_BOUND} on what other settings can gain."
    most = as_is - result.lower_bound
    return f"{text} {subject} " + (f"can gain more than {at_most(most)}{unit}." if most > 0 else "gains anything.")


def shedding(result: Any) -> str | None:
    """How much load the moves shed, and where."""
    if not (shed := shed_load(result)):
        return None
    return f"{sum(shed.values()):.4g} MW of load, at {listing('bus', shed)}"


def summarise(result: Any) -> str:
    """The text behind `Result.summary`."""
    unit, sentence = unit_of(result), gain(result)
    has_advice = is_advice(result) and result.objective is not None
    lines = advice_lines(result) if has_advice else [("gain", sentence)] if sentence else []
    lines.append(("status", f"{result.status}. {verdict(result)}"))
    if result.gave_up:
        lines.append(("gave up", f"The search gave up: {result.gave_up}."))
    if result.objective is not None and not has_advice:
        minimised = f" of {result.problem['objective']}" if unit else ""
        lines.append(("objective", f"{result.objective:.10g}{unit}{minimised}"))
    lines += proof_lines(result)
    if result.objective is not None:
        lines += [("losses", f"{result.losses_mw:z.6g} MW")] * (result.problem.get("objective") != "losses")
        lines += [] if has_advice else [*_device_lines(result), *other_action_lines(result)]
        lines += _link_lines(result) + ([] if has_advice else _binding_lines(result))
    elif is_advice(result) and (broken := remaining_lines(result)):
        lines += [("as operated", broken[0][1]), *broken[1:]]
    lines += outage_lines(result) if result.objective is None else []
    if result.shortfall:
        lines.append(("lacking", listed([_lack(row["bus"], row["p_mw"], row["q_mvar"]) for row in result.shortfall])))
    lines.append(closing_line(result))
    return "\n".join([str(result.case.get("name")), *(f"  {label:<12}{text}" for label, text in lines)])


def proof_lines(result: Any) -> Lines:
    if has_useless_bound(result):
        return [("lower bound", NO_USEFUL_BOUND)]
    lines = [] if result.lower_bound is None else [("lower bound", f"{result.lower_bound:.10g}{unit_of(result)}")]
    return lines + ([] if result.gap is None else [("gap", f"{result.gap:.2e} ({100 * result.gap:.4f}%)")])


def closing_line(result: Any) -> tuple[str, str]:
    return (
        "search",
        f"{result.nodes} node{'s' * (result.nodes != 1)} in {result.seconds:.1f} s{_ENDINGS[result.ending]}",
    )


def _device_lines(result: Any) -> Lines:
    moves, on = every_move(result), [row["bus"] for row in result.shunts if row["on"]]
    lines = []
    if result.shunts:
        to_switch = len(moved(result.shunts))
        where = f", at bus {listed(list(dict.fromkeys(on)))}" if 0 < len(on) <= LISTED and to_switch else ""
        after = f"{len(on)} of {len(result.shunts)} on{where}"
        lines.append(
            ("shunts", f"{to_switch} to switch, which leaves {after}" if to_switch else f"{after}; none to switch")
        )
    if result.taps:
        lines.append(("taps", f"{len(moved(result.taps)) or 'none'} of {len(result.taps)} to move"))
    if len(moves) <= SPELLED_OUT:
        lines += [(action, text + _worth(row, unit_of(result))) for action, text, row in moves]
    else:
        places = defaultdict(list)
        for action, _, row in moves:
            places[action].append(name_of(row, "branch") if action == "move tap" else row["bus"])
        lines += [
            (action, f"{'branch' if action == 'move tap' else 'bus'} {listed(at)}") for action, at in places.items()
        ]
        lines.append(("", "The report and the JSON result give each move from and to."))
    return lines + ([("sheds", shed)] if (shed := shedding(result)) else [])


def _worth(row: Row, unit: str) -> str:
    if row.get("needed"):
        return ", needed: no solution was found without it"
    return "" if row.get("worth") is None else f", worth {amount(row['worth'])}{unit}"


def _link_lines(result: Any) -> Lines:
    texts = []
    for row in result.links[:LISTED]:
        ends = [(row["pf_mw"], row["from_bus"]), (row["pt_mw"], row["to_bus"])]
        (sent, source), (taken, target) = ends if row["pf_mw"] >= row["pt_mw"] else ends[::-1]
        flow = f"takes {sent:z.2f} MW from bus {source}, and gives {-taken:z.2f} MW to bus {target}"
        texts.append(f"{name_of(row, 'link')} {flow}")
    texts += [f"and {len(result.links) - LISTED} more"] * (len(result.links) > LISTED)
    return [("DC link" if k == 0 else "", text) for k, text in enumerate(texts)]


def _binding_lines(result: Any) -> Lines:
    groups = defaultdict(list)
    for row in result.binding:
        groups[f"{row['side']} {_LIMITS[row['quantity']]} at {row['element']}"].append(name_of(row, "number"))
    texts = [f"{limit} {listed(where)}" for limit, where in groups.items()]
    return [("binding" if k == 0 else "", text) for k, text in enumerate(texts or ["no limit"])]


def _lack(bus: object, active: float, reactive: float) -> str:
    amounts = [f"{power:+.4g} {unit}" for power, unit in ((active, "MW"), (reactive, "MVAr")) if power]
    return f"{' and '.join(amounts)} at bus {bus}"
