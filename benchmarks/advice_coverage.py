"""Whether `ropf advise FILE` gives advice for every file whose power flow has a solution.

    python -m benchmarks.advice_coverage [--time-limit S] [--threads N] FILE ...

Each result is checked against its file, and kept among the benchmarks' runs. Delete it there to measure again.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ropf
from benchmarks.tables import RUNS, number, print_table


def outcome(result: ropf.Result) -> str:
    if result.objective is None:
        return "no advice"
    return "advice" if result.actions else "nothing to move" if result.status == "optimal" else "nothing found"


def rows(files: list[Path], options: dict[str, Any], tally: Counter[tuple[str, str]]) -> Iterator[list[object]]:
    (folder := RUNS / "advice").mkdir(parents=True, exist_ok=True)
    for file in files:
        flow, stored = "not read", folder / f"{file.name}.json"
        try:
            network = ropf.read_case(file)
            flow = "solved" if ropf.power_flow(network).converged else "no solution"
            if not stored.exists():
                ropf.advise(network, **options).save(stored)
        except ropf.InputError as error:
            tally[flow, "refused"] += 1
            yield [file.name, "", flow, f"refused: {str(error).removeprefix(f'{file}: ')}", *[""] * 9]
            continue
        except Exception as error:  # A fault of ropf's counts as a miss.
            tally[flow, "fault"] += 1
            yield [file.name, "", flow, f"fault: {error!r}", *[""] * 9]
            continue
        result = ropf.Result.load(stored)
        tally[flow, outcome(result)] += 1
        yield [
            *(file.name, len(network.buses), flow, outcome(result), len(result.actions)),
            *(number(value, ".4f") for value in (result.as_operated_violation, result.violation)),
            *(number(value, ".3f") for value in (result.as_operated_objective, result.objective)),
            *(result.status, number(result.gap, ".0e"), number(result.seconds, ".1f")),
            "; ".join(ropf.check(network, result)) or "none",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=argparse.SUPPRESS)
    parser.add_argument("--threads", type=int, default=argparse.SUPPRESS)
    options, tally = vars(parser.parse_args()), Counter[tuple[str, str]]()
    warnings.simplefilter("ignore")
    header = ["file", "buses", "power flow", "outcome", "actions", "violation", "after", "losses, MW", "after"]
    print_table([*header, "status", "gap", "s", "faults"], rows(options.pop("files"), options, tally))
    print()
    print_table(["power flow", "outcome", "files"], ([*key, count] for key, count in sorted(tally.items())))


if __name__ == "__main__":
    main()
