"""Small seeded PSS/E grids, each solved, saved, and then judged by Open Load Flow with its automatic controls on.

python -m benchmarks.random_raws [--seeds 500] [--first 0]

Bus numbers, ids, names and the order of every section's records are random. The files are RAW 33, RAW 35 and RAWX in
turn. The exit status is 1 if a grid has no solution, a tap or a shunt moves, or the voltages disagree.
"""

import itertools
import json
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import ropf
from benchmarks.raw_files import distance
from benchmarks.raw_flows import controlled_flow
from benchmarks.seeds import run_seeds

Tables = dict[str, list[dict[str, Any]]]

FORMS = ("33.raw", "35.raw", "35.rawx")
_NAMES = ("0001", "NA", "1e3", "=A1", "a, b", "ST JOHNS", "twin", "twin", "")
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"


def _columns(version: int) -> dict[str, list[str]]:
    """Each table's columns, by the lines that RAW has them on. Those after a + are not in version 33."""

    def rates(prefix: str = "") -> str:
        return " ".join(f"{'+' * (k > 3)}{prefix}rate{k}" for k in range(1, 13))

    control = "cod# cont# +node# rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#"
    lines = {
        "bus": ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
        "load": ["ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt +dgenp +dgenq +dgenm +loadtype"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [
            f"ibus machid pg qg qt qb vs ireg +nreg mbase zr zx rt xt gtap stat rmpct pt pb +baslod {_OWNERS} wmod wpf"
        ],
        "acline": [f"ibus jbus ckt rpu xpu bpu +name {rates()} gi bi gj bj stat met len {_OWNERS}"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp +zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *(f"windv# nomv# ang# {rates('wdg#')} {control}".replace("#", k) for k in "123"),
        ],
        "swshunt": [
            "ibus +shntid modsw adjm stat vswhi vswlo swreg +nreg rmpct rmidnt binit "
            + " ".join(f"+s{k} n{k} b{k}" for k in range(1, 9))
        ],
    }
    return {
        table: [" ".join(word.lstrip("+") for word in line.split() if version > 33 or word[0] != "+") for line in texts]
        for table, texts in lines.items()
    }


# What a record has in the columns that it does not give. Any other is 0.
_USUAL = {
    name: value
    for value, names in (
        (1, "ide area zone owner stat scale o1 met nmet cw cz cm modsw s1 s2 s3 s4 s5 s6 s7 s8"),
        (1.0, "vm vs zx gtap f1 wpf vmstar windv1 windv2 windv3"),
        (100.0, "mbase rmpct sbase1_2 sbase2_3 sbase3_1"),
        (1.1, "evhi rma1 rma2 rma3 vma1 vma2 vma3"),
        (0.9, "evlo rmi1 rmi2 rmi3 vmi1 vmi2 vmi3"),
        (33, "ntp1 ntp2 ntp3"),
        ("", "name loadtype vecgrp rmidnt"),
    )
    for name in names.split()
}


def random_tables(seed: int) -> Tables:
    """A 220 kV ring that feeds a 110 kV chain, with a random choice of further equipment."""
    rng, tables = np.random.default_rng(seed), defaultdict(list)
    numbers = iter((1 + rng.choice(99_999, 20, replace=False)).tolist())
    ids = iter(rng.permutation([first + second for first in "0A1z" for second in "0123456789"]).tolist())

    def maybe(chance: float = 0.4) -> bool:
        return bool(rng.random() < chance)

    def draw(low: float, high: float) -> float:
        return round(float(rng.uniform(low, high)), 5)

    def bus(kv: float, **columns: Any) -> int:
        limits = {"nvhi": draw(1.05, 1.1), "nvlo": draw(0.9, 0.94), "name": str(rng.choice(_NAMES))}
        tables["bus"].append({"ibus": (number := next(numbers)), "baskv": kv, **limits, **columns})
        return number

    def line(*ends: int, **columns: Any) -> None:
        start, end = rng.permutation(ends).tolist()
        values = {"rpu": draw(0.005, 0.02), "xpu": draw(0.04, 0.09), "bpu": draw(0, 0.05), "rate1": 300.0}
        tables["acline"].append({"ibus": start, "jbus": end, "ckt": next(ids), **values, **columns})

    def load(at: int, **columns: Any) -> None:
        tables["load"].append({"ibus": at, "loadid": next(ids), "pl": draw(5, 20), "ql": draw(0, 9), **columns})

    def machine(at: int, most: float, **columns: Any) -> None:
        limits = {"pg": most / 4, "pt": most, "qt": most / 2, "qb": -most / 2}
        tables["generator"].append({"ibus": at, "machid": next(ids), **limits, **columns})

    def transformer(*ends: int, tapped: int, controlled: int) -> None:
        kv, code = {row["ibus"]: row["baskv"] for row in tables["bus"]}, int(rng.integers(1, 3))
        row = dict(zip(("ibus", "jbus", "kbus"), ends, strict=False)) | {"ckt": next(ids), "cw": code, "cz": 2}
        for pair in ("1_2", "2_3", "3_1")[: 1 if len(ends) == 2 else 3]:
            row |= {f"r{pair}": draw(0.003, 0.004), f"x{pair}": draw(0.1, 0.14), f"sbase{pair}": 150.0}
        for k, end in enumerate(ends, start=1):
            unit = kv[end] if code == 2 else 1.0
            row[f"windv{k}"] = round(unit * (1 + 0.02 * int(rng.integers(-1, 2))), 5)
            if k == tapped:
                steps = {"rmi": round(0.96 * unit, 5), "rma": round(1.04 * unit, 5), "ntp": 5, "vmi": 0.99, "vma": 1.02}
                row |= {f"{name}{k}": value for name, value in (steps | {"cod": 1, "cont": controlled}).items()}
        tables["transformer"].append(row | ({"mag1": 0.0004, "mag2": -0.002} if maybe() else {}))

    ring = [bus(220.0, ide=3, va=float(rng.choice([0, 20]))), bus(220.0), bus(220.0)]
    has_plant = maybe(0.7)
    chain = [bus(110.0), bus(110.0), bus(110.0), bus(110.0, ide=1 + has_plant)]
    machine(ring[0], 400.0)
    for start, end in (*zip(ring, np.roll(ring, 1).tolist(), strict=True), *itertools.pairwise(chain)):
        line(start, end)
    transformer(*rng.permutation([ring[1], chain[0]]).tolist(), tapped=1, controlled=chain[0])
    for at in (ring[2], *chain[:3]):
        load(at)
    if has_plant:
        remote = chain[2] * maybe()
        for _ in range(int(rng.integers(1, 3))):
            machine(chain[3], 20.0, ireg=remote)
    if maybe():
        line(chain[0], chain[2], stat=int(maybe()))
        load(chain[1], stat=int(maybe()))
    if maybe():
        low = bus(66.0), bus(20.0)
        transformer(ring[2], *low, tapped=(k := int(rng.integers(1, 4))), controlled=low[k == 3])
        for at in low:
            load(at)
    if maybe():
        tables["fixshunt"].append({"ibus": chain[2], "shntid": next(ids), "gl": 0.1, "bl": draw(-4, 4)})
    if maybe():
        load(bus(110.0, ide=4), stat=0)
    # pypowsybl gives a shunt with both reactors and capacitors other steps than PSS/E does.
    for at, size in ((chain[1], draw(2, 6)), (ring[2], draw(-8, 8))):
        steps = {"n1": 2, "b1": size, "n2": 1, "b2": 2 * size, "binit": size * int(rng.integers(3))}
        tables["swshunt"].append({"ibus": at, "shntid": next(ids), "vswhi": 1.02, "vswlo": 0.99, **steps})
    return {name: [rows[k] for k in rng.permutation(len(rows))] for name, rows in tables.items()}


def raw_text(tables: Tables, version: int) -> str:
    columns = _columns(version)
    later = {"": version > 33, "sysswd": version > 33}
    order = ["", "bus", "load", "fixshunt", "generator", "acline", "sysswd", "transformer", *"-" * 10, "swshunt", *"--"]
    lines = [f"0, 100.0, {version}, 0, 0, 50.0", "a random grid", ""]
    for table in (name for name in order if later.get(name, True)):
        for row in tables.get(table, ()):
            parts = [line.split() for line in columns[table]]
            if table == "transformer" and "kbus" not in row:
                parts = [parts[0], parts[1][:3], parts[2], parts[3][:2]]
            values = ([row.get(name, _USUAL.get(name, 0)) for name in part] for part in parts)
            lines += [",".join(f"'{x}'" if isinstance(x, str) else str(x) for x in part) for part in values]
        lines.append("0 / END OF DATA")
    return "\n".join([*lines, "Q", ""])


def rawx_text(tables: Tables) -> str:
    fields = ["ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq", "title1", "title2"]
    network = {"caseid": {"fields": fields, "data": [0, 100.0, 35, 0, 0, 50.0, "a random grid", ""]}}
    for table, lines in _columns(35).items():
        names = " ".join(lines).split()
        rows = [[row.get(name, _USUAL.get(name, 0)) for name in names] for row in tables.get(table, ())]
        network[table] = {"fields": names, "data": rows}
    return json.dumps({"network": network})


def write_grid(seed: int, folder: Path, form: str) -> Path:
    tables, path = random_tables(seed), folder / f"grid{form}"
    path.write_text(rawx_text(tables) if form.endswith("x") else raw_text(tables, int(form[:2])), encoding="utf-8")
    return path


def round_trip(seed: int, folder: Path) -> float:
    """The largest distance of a complex voltage from Open Load Flow's, in per unit. Infinite if a device moves."""
    path = write_grid(seed, folder, FORMS[seed % len(FORMS)])
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        network = ropf.read_case(path)
        result = ropf.solve(network, taps=True, objective="losses", gap=0.5, threads=1)
    ropf.save_case(network, result, saved := path.with_stem("saved"))
    voltages, moved = controlled_flow(saved)
    solved = {row["bus"]: row["vm"] * np.exp(1j * np.radians(row["va_deg"])) for row in result.buses}
    return np.inf if moved else distance(solved, voltages)


if __name__ == "__main__":
    sys.exit(run_seeds(round_trip, __doc__, "Open Load Flow"))
