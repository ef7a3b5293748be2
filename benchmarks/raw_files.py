"""RAW files against other readers and other power flows, and the time to read a large one.

python -m benchmarks.raw_files readers|solve --folder FOLDER
python -m benchmarks.raw_files speed
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import ropf
from benchmarks.raw_flows import controlled_flow, frozen, newton_flow, powsybl_flow, shunt_steps
from benchmarks.raw_readers import Model, by_powerio, by_powsybl, ours, stored_state
from benchmarks.tables import number, print_table
from ropf.io import locate_case, write_state
from ropf.io.formats import ReadOptions
from ropf.io.psse.build import Reading, build
from ropf.network import Buses

# Relative to each entry. MATPOWER's converted cases have nine digits.
_AGREEMENT = 1e-6
_LARGE_CASE = "case_ACTIVSg25k"


def by_psse2mpc(path: Path) -> Model:
    """The conversion that MATPOWER ships beside its sample. It numbers star points from the next power of ten."""
    network, highest = ropf.read_case(path.with_suffix(".m")), max(ours(ropf.read_case(path)).numbers)
    stars = tuple("star" * (bus > highest) for bus in network.buses.number.tolist())
    return ours(replace(network, buses=replace(network.buses, id=stars)))


def known_differences(reading: Reading, reader: str) -> dict[str, set[int]]:
    """What this reader does otherwise than the format's manual says, with the buses of this file that it touches."""
    records, windings = reading.records, reading.windings
    heads, lines, loads = records["transformer"], records["branch"], records["load"]
    ends, pairs = np.array([heads["I"], heads["J"], heads["K"]]).T, abs(np.array([lines["I"], lines["J"]]).T)
    magnetised = (heads["MAG1"] != 0) | (heads["MAG2"] != 0)
    isolated = np.isin(pairs, reading.buses.numbers[~reading.buses.on]).any(axis=1)
    found = {
        "applies no impedance correction": ends[windings.owner[windings.table["TAB"] != 0]],
        "keeps branches to isolated buses": pairs[isolated & (lines["STAT"] == 1)],
    }
    if reader == "powerio":
        found["has the magnetising admittance at the star point"] = ends[magnetised & (heads["K"] != 0)]
    elif reader == "pypowsybl":
        found["moves BINIT to one of its own sections"] = records["switched shunt"]["I"]
    else:
        found["drops magnetising admittances"] = heads["I"][magnetised]
        varying = np.any([loads[part] != 0 for part in ("IP", "IQ", "YP", "YQ")], axis=0)
        found["takes loads as constant power at the stored voltage"] = loads["I"][varying]
    return {cause: set(buses.ravel().tolist()) for cause, buses in found.items()}


def comparison(reading: Reading, reader: str, theirs: Model) -> str:
    mine, theirs = ours(reading.network), theirs.on_buses_of(reading.network)
    if not theirs.admittance.any():
        return "finds no branch"
    rows = [np.c_[model.admittance, model.load, model.generation] for model in (mine, theirs)]
    apart = (abs(rows[0] - rows[1]) > _AGREEMENT * (1 + abs(rows[0]))).any(axis=1)
    differing, notes = set(np.array(mine.numbers)[apart].tolist()), []
    for cause, buses in known_differences(reading, reader).items():
        notes += [f"{cause} ({len(differing & buses)})"] if differing & buses else []
        differing -= buses
    return "; ".join(notes + [f"UNEXPLAINED at {sorted(differing)}"] * bool(differing)) or "agrees"


def compare_readers(paths: list[Path], scratch: Path) -> Iterator[list[str]]:
    for path in paths:
        try:
            reading = build(path.stem, path.read_bytes(), ReadOptions())
        except ropf.InputError as error:
            yield [path.name, f"refused: {error}", "", "", ""]
            continue
        write_state(stored_state(reading.network), scratch / "same.raw")
        row = [path.name, "same bytes" if (scratch / "same.raw").read_bytes() == path.read_bytes() else "UNEXPLAINED"]
        for reader, read in (("powerio", by_powerio), ("pypowsybl", by_powsybl), ("psse2mpc", by_psse2mpc)):
            try:
                theirs = read(path, reading.network.base_mva) if read is by_powsybl else read(path)
            except Exception:  # Each library has errors of its own.
                row.append("" if reader == "psse2mpc" else "refuses it")
            else:
                row.append(comparison(reading, reader, theirs))
        yield row


def solve_and_check(paths: list[Path], scratch: Path, seconds: float, threads: int | None) -> Iterator[list[str]]:
    """Least losses with taps and banks, and how far two power flows on the saved file end from that solution."""
    for path in paths:
        network = ropf.read_case(path)
        result = ropf.solve(network, taps=True, objective="losses", time_limit=seconds, threads=threads)
        row = [path.name, result.status, number(result.objective, ".4f"), number(result.gap, ".1e")]
        row.append(number(result.seconds, ".1f"))
        if result.objective is None:
            yield [*row, "", "", ""]
            continue
        ropf.save_case(network, result, scratch / "saved.raw")
        saved = voltages_of(ropf.read_case(scratch / "saved.raw").buses)
        for flow in (powsybl_flow, newton_flow):
            try:
                voltages = flow(frozen(scratch / "saved.raw", scratch / "frozen.raw"))
            except Exception as error:  # Each library has errors of its own.
                row.append(type(error).__name__)
            else:
                row.append(number(distance(saved, voltages), ".0e"))
        try:
            corrected = frozen(scratch / "saved.raw", scratch / "frozen.raw", shunts=False)
            row.append(str(len(controlled_flow(corrected, shunt_steps(corrected))[1])))
        except Exception as error:  # Each library has errors of its own.
            row.append(type(error).__name__)
        yield row


def voltages_of(buses: Buses) -> dict[int, complex]:
    return dict(zip(buses.number.tolist(), buses.vm * np.exp(1j * buses.va), strict=True))


def distance(solved: dict[int, complex], voltages: dict[int, complex]) -> float:
    """The largest difference of a complex voltage, after turning the first bus to the same angle."""
    mine, theirs = np.array([(solved[bus], voltage) for bus, voltage in voltages.items() if bus in solved]).T
    return float(abs(mine - theirs * np.exp(1j * np.angle(mine[0] / theirs[0]))).max())


def reading_times(scratch: Path) -> Iterator[list[str]]:
    """The best of five in processor time. powerio writes the RAW files."""
    import powerio

    paths = {".m": locate_case(_LARGE_CASE), "RAW 33": scratch / "33.raw", "RAW 35": scratch / "35.raw"}
    for name, form in (("RAW 33", "psse"), ("RAW 35", "psse35")):
        powerio.emit(powerio.parse(str(paths[".m"])), form, str(paths[name]))
    best = dict.fromkeys(paths, np.inf)
    for name, path in [*paths.items()] * 5:
        start = time.process_time()
        ropf.read_case(path)
        best[name] = min(best[name], time.process_time() - start)
    return ([name, number(seconds), number(seconds / best[".m"])] for name, seconds in best.items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=("readers", "solve", "speed"))
    parser.add_argument("--folder", type=Path, help="a folder of RAW files")
    parser.add_argument("--only", default="*", help="a pattern for their names")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    paths = sorted(options.folder.glob(f"{options.only}.raw")) if options.folder else []
    if options.table == "solve" and not paths:
        parser.error("give --folder with RAW files in it")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        scratch = Path(folder)
        if options.table == "speed":
            print_table(["file", "seconds", "ratio"], reading_times(scratch))
        elif options.table == "solve":
            header = ["file", "status", "losses, MW", "gap", "seconds", "Open Load Flow, p.u.", "Newton, p.u."]
            header.append("moved by automatic controls")
            print_table(header, solve_and_check(paths, scratch, options.time_limit, options.threads))
        else:
            paths += sorted((locate_case("case9").parents[1] / "lib" / "t").glob("*.raw"))
            rows = list(compare_readers(paths, scratch))
            print_table(["file", "saved unchanged", "powerio", "pypowsybl", "psse2mpc"], rows)
            return int("UNEXPLAINED" in str(rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
