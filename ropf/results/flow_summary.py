"""A power flow's result in a few lines of text. It reads the result's fields alone."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ropf.errors import listing
from ropf.results.table import Row

_LISTED = 5
_WIDTH = 120

Paragraphs = list[tuple[str, list[str]]]


def summarise_flow(result: Any) -> str:
    if result.converged:
        paragraphs = [*_state(result), *(_outages(result) if result.options["contingencies"] else ())]
    else:
        paragraphs = [("status", [f"not converged. {result.reason}"])]
    lines = [result.case["name"]]
    for label, texts in paragraphs:
        wrapped = [line for text in texts for line in textwrap.wrap(text, _WIDTH - 14, break_on_hyphens=False)]
        lines += [f"  {'' if k else label:<11} {line}" for k, line in enumerate(wrapped)]
    return "\n".join(lines)


def _state(result: Any) -> Paragraphs:
    live = [row for row in result.buses if row["energised"]]
    low, high = (extreme(live, key=lambda row: row["vm"]) for extreme in (min, max))
    rated = [row for row in result.branches if row["loading_percent"] is not None]
    heaviest = sorted(rated, key=lambda row: -row["loading_percent"])[:1]
    free = ", without reactive limits" * result.options["ignore_reactive_limits"]
    more = "more" if result.imbalance_mw >= 0 else "less"
    broken = [f"{result.violation:.4g} in all, at {_count(result.violations, 'limit')}"] if result.violations else []
    at_limit = defaultdict(list)
    for row in result.generators:
        at_limit[row["mode"]].append(row.get("id") or row["gen"])
    dead = [row["bus"] for row in result.buses if not row["energised"]]
    return [
        ("status", [f"converged in {_count(range(result.iterations), 'iteration')}{free}"]),
        ("losses", [f"{result.losses_mw:z.6g} MW"]),
        ("imbalance", [f"the units give {abs(result.imbalance_mw):.2f} MW {more} than their schedule"]),
        ("voltages", [f"from {low['vm']:.4f} p.u. at bus {low['bus']} to {high['vm']:.4f} at bus {high['bus']}"]),
        ("loading", [f"up to {r['loading_percent']:.1f}%, on branch {r.get('id') or r['branch']}" for r in heaviest]),
        ("violation", broken + _first([_breach(row) for row in result.violations]) or ["none"]),
        ("at max MVAr", [listing("unit", at_limit["at_max"])] if at_limit["at_max"] else []),
        ("at min MVAr", [listing("unit", at_limit["at_min"])] if at_limit["at_min"] else []),
        ("dead", [listing("bus", dead)] if dead else []),
    ]


def _outages(result: Any) -> Paragraphs:
    outages, new = list(result.outages), {row["outage"]: row for row in reversed(result.outage_violations)}
    unsolved = [row["outage"] for row in outages if not row["converged"]]
    broken = sorted((row for row in outages if row["violations"]), key=lambda row: -row["violation"])
    splitting = sorted(
        (row for row in outages if row["lost_load_mw"] or row["lost_output_mw"]),
        key=lambda row: (-abs(row["lost_load_mw"]), -abs(row["lost_output_mw"])),
    )
    stopped = f" of {result.options['outages']}, stopped on request" * (result.ending == "stopped")
    secure = len(outages) - len(unsolved) - len(broken)
    counts = [
        f"{len(outages)}{stopped}: {secure} secure, {len(broken)} beyond a limit, {len(unsolved)} without a solution"
    ]
    if broken:
        counts.append(f"violation {result.outage_violation:.4g} in all")
    if len(new) < len(broken):
        counts[-1] += f"; {len(broken) - len(new)} break only limits that the intact grid breaks too"
    worst = [
        f"{row['outage']}: {row['violation']:.4g}"
        + (f", {_breach(new[row['outage']])}" if row["outage"] in new else "")
        for row in broken
    ]
    cuts = [
        f"{row['outage']}: {_count(row['lost_buses'], 'bus', 'es')}, with {row['lost_load_mw']:z.1f} MW of load and "
        f"{row['lost_output_mw']:z.1f} MW of output"
        for row in splitting
    ]
    return [
        ("outages", counts),
        ("no solution", [listing("outage", unsolved)] if unsolved else []),
        ("worst", _first(worst)),
        ("cut off", _first(cuts)),
    ]


def _breach(row: Row) -> str:
    if row["element"] == "branch":
        return f"branch {row['at']} at {row['value']:.1f}% of its rating"
    return (
        f"bus {row['at']} at {row['value']:.4f} p.u., {'below' if row['side'] == 'min' else 'above'} {row['limit']:.4g}"
    )


def _first(texts: list[str]) -> list[str]:
    return texts if len(texts) <= _LISTED + 1 else [*texts[:_LISTED], f"and {len(texts) - _LISTED} more"]


def _count(items: Sequence[Any], noun: str, ending: str = "s") -> str:
    return f"{len(items)} {noun}{ending * (len(items) != 1)}"
