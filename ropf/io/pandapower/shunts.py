"""A bank for each row of `shunt`, and the fixed admittance of ward equivalents."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.errors import InputError
from ropf.io.pandapower.elements import Net, Table, flags, label, numbers_in, supplied
from ropf.io.pandapower.notices import about
from ropf.network import Bank
from ropf.network.devices import MOST_POSITIONS

# The converter's running sums leave this much error in a bus's admittance, relatively.
_SUMMING_ERROR = 1e-9


def ward_admittance(net: Net, place: Mapping[int, int], bus_count: int) -> Complexes:
    total = np.zeros(bus_count, dtype=complex)
    for table in ("ward", "xward"):
        rows, at = supplied(net[table], place)
        np.add.at(total, at, (numbers_in(rows, "pz_mw") - 1j * numbers_in(rows, "qz_mvar")) / net.sn_mva)
    return total


def banks(net: Net, place: Mapping[int, int], base_kv: Floats, totals: Complexes) -> tuple[list[Bank], list[str]]:
    """The banks, and warnings. `totals` is the converter's admittance at each bus."""
    rows, at = supplied(net.shunt, place)
    rated_kv = numbers_in(rows, "vn_kv")
    scales = (base_kv[at] / np.where(np.isnan(rated_kv), base_kv[at], rated_kv)) ** 2 / net.sn_mva
    found, coarse = [], []
    for row, bus, scale, tabled in zip(rows.itertuples(), at, scales, has_table(rows), strict=True):
        element, present = ("shunt", int(row.Index)), float(row.step)
        powers = _tabled_powers(net, row) if tabled else _even_powers(row)
        if len(powers) > MOST_POSITIONS or row.max_step >= MOST_POSITIONS:
            powers = {step: powers[step] for step in (0.0, present)}
            coarse.append(element)
        steps = sorted(powers)
        admittances = tuple(complex(powers[step].conjugate() * scale) for step in steps)
        if not np.isfinite(admittances).all() or present not in powers:
            raise InputError(f"{label(element)}: its power at one of its steps is missing, NaN or infinite")
        if any(admittances):
            numbers = tuple(int(step) if step.is_integer() else step for step in steps)
            found.append(Bank(bus, admittances, steps.index(present), numbers, label(element), element))
    warnings = about(f"a shunt of over {MOST_POSITIONS:,} positions is either off or at its present step", coarse)
    count = Counter(bank.bus for bank in found)
    return [_as_converted(bank, totals[bank.bus]) if count[bank.bus] == 1 else bank for bank in found], list(warnings)


def has_table(shunts: Table) -> Any:
    return flags(shunts, "step_dependency_table", False)


def characteristic(net: Net, identifier: Any) -> Table:
    table = net.shunt_characteristic_table
    return table[table.id_characteristic == identifier]


def _even_powers(row: Any) -> dict[float, complex]:
    """The power drawn at each step, and at the present one even if it is not among them."""
    last = row.max_step if 0 <= row.max_step < MOST_POSITIONS else 0
    steps = {*map(float, range(int(last) + 1)), float(row.step)}
    return {step: complex(row.p_mw * step, row.q_mvar * step) for step in steps}


def _tabled_powers(net: Net, row: Any) -> dict[float, complex]:
    listed = characteristic(net, row.id_characteristic_table).itertuples()
    within = (entry for entry in listed if not entry.step > row.max_step or entry.step == row.step)
    return {0.0: 0j} | {float(entry.step): complex(entry.p_mw, entry.q_mvar) for entry in within}


def _as_converted(bank: Bank, total: complex) -> Bank:
    """The bank with the converter's last digits, on which the fingerprints in stored results depend."""
    admittances = list(bank.admittances)
    if abs(admittances[bank.initial] - total) <= _SUMMING_ERROR * abs(total):
        admittances[bank.initial] = complex(total)
    return replace(bank, admittances=tuple(admittances))
