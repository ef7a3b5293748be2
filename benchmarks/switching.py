"""Optimal transmission switching on PGLib's cases, with every branch a candidate and fixed shunts.

python -m benchmarks.switching [CASE ...] [--max-moves K] [--time-limit S] [--threads N]

The published figures are those of Guo, Nagarajan and Bodur, "Tightening quadratic convex relaxations for the AC optimal
transmission switching problem", with every branch free, on other hardware. Their gaps are worked out from their tables.
"""

import argparse
import warnings

import ropf
from benchmarks.tables import number, print_table

# The best point, its gap, and the seconds.
PUBLISHED = {
    "case30_ieee": (7579.0, 0.110, 156),
    "case118_ieee": (96645.9, 0.0027, 5521),
    "case118_ieee__sad": (97572.5, 0.0090, 3453),
    "case300_ieee": (556087.0, 0.03, 10948),
}


def row(case: str, max_moves: int | None, **options) -> list[object]:
    network, budget = ropf.read_case(f"pglib_opf_{case}"), [] if max_moves is None else [ropf.MaxMoves(max_moves)]
    result = ropf.solve(network, ropf.FixedShunts(), *budget, switch_branches="all", **options)
    if faults := ropf.check(network, result):
        raise SystemExit(f"{case}: {faults[0]}")
    point, gap, seconds = PUBLISHED.get(case, (None,) * 3)
    return [
        *(case, number(result.as_is_objective, ".1f"), sum(action["kind"] == "branch" for action in result.actions)),
        *(number(result.objective, ".1f"), number(result.lower_bound, ".1f"), number(result.gap, ".1e")),
        *(result.nodes, number(result.seconds, ".0f")),
        *([] if budget else [number(point, ".1f"), number(gap, ".1e"), seconds]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--max-moves", type=int)
    parser.add_argument("--time-limit", type=float, default=600.0)
    parser.add_argument("--threads", type=int)
    options = vars(parser.parse_args())
    cases = options.pop("cases")
    warnings.simplefilter("ignore", ropf.CaseWarning)
    header = ["case", "all closed", "opened", "objective", "bound", "gap", "nodes", "s"]
    header += ["published point", "its gap", "its s"] * (options["max_moves"] is None)
    print_table(header, (row(case, **options) for case in cases))


if __name__ == "__main__":
    main()
