"""Reads every XIIDM, CGMES and UCTE file under a folder, and says which of them pypowsybl can run a load flow on.

python -m benchmarks.powsybl_files FOLDER
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import ropf
from ropf.io.powsybl.runtime import powsybl

SUFFIXES = (".xiidm", ".iidm", ".jiidm", ".biidm", ".zip", ".uct", ".ucte")


def has_load_flow(path: Path) -> bool:
    """With the defaults, or else with one slack bus and no reactive limits."""
    package = powsybl()
    plain = package.loadflow.Parameters(distributed_slack=False, use_reactive_limits=False)
    try:
        runs = (package.loadflow.run_ac(package.network.load(path), parameters) for parameters in (None, plain))
        return any(result.status.name == "CONVERGED" for results in runs for result in results[:1])
    except package.PyPowsyblError:
        return False


def refusal(path: Path) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ropf.CaseWarning)
            ropf.read_case(path)
    except ropf.InputError as error:
        return str(error)
    return ""


def main(folder: str) -> int:
    tally = Counter[tuple[bool, bool]]()
    for path in sorted(Path(folder).rglob("*")):
        if path.suffix.lower() in SUFFIXES:
            runs, cause = has_load_flow(path), refusal(path)
            tally[runs, not cause] += 1
            if cause:
                print(f"{'with' if runs else 'without'} a load flow: {cause}", flush=True)
    for runs, words in ((True, "with"), (False, "without")):
        print(f"read {tally[runs, True]} of {tally[runs, True] + tally[runs, False]} files {words} a load flow")
    return int(tally[True, False] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
