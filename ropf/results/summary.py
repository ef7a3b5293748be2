"""A result in a few lines of text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ropf.results.result import Result

_LISTED = 8
_LIMITS = {
    "vm": "voltage",
    "pg_mw": "active power",
    "qg_mvar": "reactive power",
    "flow_mva": "flow",
    "angle_deg": "angle",
}
_ENDINGS = {"finished": "", "time_limit": ", ended by the time limit", "stopped": ", stopped on request"}


def verdict(result: Result) -> str:
    """What the status means for this result, as one sentence."""
    if result.status == "optimal":
        return "The solution is verified, and proved optimal within the gap."
    if result.status == "feasible":
        if result.lower_bound is None:
            return "The solution is verified. No bound was proved."
        return "The solution is verified. One that is cheaper, by the gap at most, may exist."
    if result.status == "unknown":
        return "No solution was found, and none was proved impossible."
    for kind, what in (("max_shunts", "shunts on"), ("max_moves", "shunt moves")):
        if result.problem.get(kind) is not None:
            return f"It is proved that no solution exists with at most {result.problem[kind]} {what}."
    return "It is proved that no solution exists."


def summarise(result: Result) -> str:
    """The text behind `Result.summary`."""
    unit = " MW" if result.problem.get("objective") == "generation" else ""
    lines = [("status", f"{result.status}. {verdict(result)}")]
    if result.objective is not None:
        lines.append(("objective", f"{result.objective:.10g}{unit}"))
    if result.lower_bound is not None:
        lines.append(("lower bound", f"{result.lower_bound:.10g}{unit}"))
    if result.gap is not None:
        lines.append(("gap", f"{result.gap:.2e} ({100 * result.gap:.4f}%)"))
    if result.objective is not None:
        lines += [("losses", f"{result.losses_mw:.6g} MW"), *_shunt_lines(result), *_binding_lines(result)]
    if result.shortfall:
        lines.append(("lacking", _listed([_lack(row["bus"], row["p_mw"], row["q_mvar"]) for row in result.shortfall])))
    nodes = f"{result.nodes} node{'' if result.nodes == 1 else 's'}"
    lines.append(("search", f"{nodes} in {result.seconds:.1f} s{_ENDINGS[result.ending]}"))
    return "\n".join([str(result.case.get("name")), *(f"  {label:<12}{text}" for label, text in lines)])


def _shunt_lines(result: Result) -> list[tuple[str, str]]:
    shunts = list(result.shunts)
    on = [row["bus"] for row in shunts if row["on"]]
    moved = [row for row in shunts if row["on"] != row["initially_on"]]
    where = f", at bus {_listed(on)}" if 0 < len(on) <= _LISTED and moved else ""
    lines = [("shunts", f"{len(on)} of {len(shunts)} on{where}{'' if moved else '; none to switch'}")]
    for label, state in (("switch on", True), ("switch off", False)):
        if buses := [row["bus"] for row in moved if row["on"] == state]:
            lines.append((label, f"bus {_listed(buses)}"))
    return lines


def _binding_lines(result: Result) -> list[tuple[str, str]]:
    rows = list(result.binding)
    counts = Counter((row["quantity"], row["side"], row["element"]) for row in rows)
    texts = [
        f"{side} {_LIMITS[quantity]} at {element} "
        + _listed([row["number"] for row in rows if (row["quantity"], row["side"]) == (quantity, side)])
        for quantity, side, element in counts
    ]
    return [("binding" if k == 0 else "", text) for k, text in enumerate(texts or ["no limit"])]


def _lack(bus: int, active: float, reactive: float) -> str:
    amounts = [f"{amount:+.4g} {unit}" for amount, unit in ((active, "MW"), (reactive, "MVAr")) if amount]
    return f"{' and '.join(amounts)} at bus {bus}"


def _listed(items: Sequence[object]) -> str:
    text = ", ".join(map(str, items[:_LISTED]))
    return f"{text} and {len(items) - _LISTED} more" if len(items) > _LISTED else text
