"""Thirty varied small problems on one thread, to show that a change keeps the answers and the speed.

    python benchmarks/regression.py record FILE [--only TEXT]
    python benchmarks/regression.py compare OLD NEW

It uses public names only, so it runs on any release: put that release on PYTHONPATH.
"""

import argparse
import json
import os
import sys
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import ropf
from ropf import FixedShunts, GenMoves, MaxMoves, MaxShunts

_TAPS = {"taps": True, "tap_range": (0.9, 1.1, 0.025)}
_LOSSES = {"objective": "losses"}
# No problem comes near this. It only keeps a broken search from running for ever.
_SECONDS = 600.0

# The case, its variants, and the keywords of `solve`.
PROBLEMS: dict[str, tuple[str, list[Any], dict[str, Any]]] = {
    "case9": ("case9", [], {}),
    "case14 fixed": ("case14", [FixedShunts()], {}),
    "case14 taps": ("case14", [MaxMoves(2)], _TAPS | _LOSSES | {"gap": 1e-3}),
    "case14 taps, fixed shunts": ("case14", [FixedShunts(), MaxMoves(1)], _TAPS),
    "case24 shunts": ("case24_ieee_rts", [], {}),
    "case30 one move": ("case30", [MaxMoves(1)], {}),
    "case30 plan": ("case30", [MaxMoves(1), GenMoves("case")], _LOSSES),
    "case30 relaxed state": ("case30", [MaxMoves(1, "relaxed")], {"model": "paper"}),
    "case_ieee30 taps": ("case_ieee30", [], _TAPS),
    "case39 currents": ("case39", [], {"flow_limit": "current"}),
    "case57 fine gap": ("case57", [MaxShunts(1)], {"gap": 1e-5}),
    "case57 no cuts": ("case57", [MaxShunts(2)], {"cuts": "none"}),
    "case57 known states": ("case57", [MaxMoves(1)], {"known": {18: False}}),
    "case57 clarabel": ("case57", [FixedShunts()], {"solver": "clarabel"}),
    "case57 no shunt": ("case57", [MaxShunts(0)], {}),
    "case89 moves": ("case89pegase", [MaxMoves(2)], {}),
    "case118 moves": ("case118", [MaxMoves(3)], {"objective": "generation"}),
    "case118 plan": ("case118", [MaxMoves(2), GenMoves("case")], _LOSSES | {"gap": 1e-3}),
    "case118 paper": ("case118", [MaxShunts(4)], {"model": "paper", "method": "paper"}),
    "case118 rounding": ("case118", [MaxShunts(4)], {"method": "rounding"}),
    "case118 local": ("case118", [], {"method": "local"}),
    "case200 shunts": ("case_ACTIVSg200", [MaxShunts(2)], {}),
    "case300 moves": ("case300", [MaxMoves(4)], {}),
    "case300 infeasible": ("case300", [MaxShunts(0)], {}),
    "case500 fixed": ("case_ACTIVSg500", [FixedShunts()], {"gap": 1e-3}),
    "case1354 fixed": ("case1354pegase", [FixedShunts()], {}),
    "pglib 3 api": ("pglib_opf_case3_lmbd__api", [], {}),
    "pglib 5": ("pglib_opf_case5_pjm", [], {}),
    "pglib 14 sad": ("pglib_opf_case14_ieee__sad", [], {}),
    "pglib 30": ("pglib_opf_case30_ieee", [MaxMoves(1)], {}),
}


def record(path: Path, only: str) -> None:
    """CPU time includes the worker processes. An untimed solve comes first, which loads the compiled code."""
    ropf.solve(ropf.read_case("case1354pegase"), FixedShunts(), threads=1, gap=1.0)
    rows = {}
    for name, (case, variants, keywords) in PROBLEMS.items():
        if only in name:
            network, before = ropf.read_case(case), sum(os.times()[:4])
            result = ropf.solve(network, *variants, threads=1, time_limit=_SECONDS, **keywords)
            rows[name] = {key: getattr(result, key) for key in ("status", "objective", "lower_bound", "nodes")}
            rows[name] |= {"gap": result.options["gap"], "cpu_seconds": sum(os.times()[:4]) - before}
            print(name, *rows[name].values(), flush=True)
            path.write_text(json.dumps(rows, indent=1))


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The keys that differ by more than the problem's gap."""
    room = old["gap"] * abs(old["objective"] or 0.0)

    def agree(first: Any, second: Any) -> Any:
        return first == second if None in (first, second) else abs(first - second) <= room

    keys = [key for key in ("objective", "lower_bound") if not agree(old[key], new[key])]
    return ["status"] * (old["status"] != new["status"]) + keys


def compare(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """True if all problems of the new file have the same answers."""
    print(f"{'problem':<28}{'status':<12}{'nodes':>14}{'CPU seconds':>18}")
    for name, row in new.items():
        was = old[name]
        changes = ", ".join(f"{key} {was[key]} -> {row[key]}" for key in differences(was, row))
        work = f"{was['nodes']:>7}{row['nodes']:>7}{was['cpu_seconds']:>9.2f}{row['cpu_seconds']:>9.2f}"
        print(f"{name:<28}{row['status']:<12}{work}  {changes}".rstrip())
    same = sum(not differences(old[name], row) for name, row in new.items())
    # The clock of CPU time ticks a hundred times a second.
    ratio = geometric_mean(max(row["cpu_seconds"], 0.01) / old[name]["cpu_seconds"] for name, row in new.items())
    print(f"{same} of {len(new)} agree; new over old CPU time, geometric mean: {ratio:.2f}")
    return same == len(new)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record")
    recording.add_argument("file", type=Path)
    recording.add_argument("--only", default="", help="only the problems whose names contain this")
    commands.add_parser("compare").add_argument("files", type=Path, nargs=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.command == "record":
        record(arguments.file, arguments.only)
    else:
        sys.exit(not compare(*(json.loads(path.read_text()) for path in arguments.files)))


if __name__ == "__main__":
    main()
