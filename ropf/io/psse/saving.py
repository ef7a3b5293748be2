"""Puts a solution into the RAW or RAWX file that its network came from."""

import warnings
from pathlib import Path

import numpy as np

from ropf.arrays import Floats
from ropf.errors import CaseWarning, InputError, listing
from ropf.io.formats import ReadOptions
from ropf.io.psse.build import Reading, build
from ropf.io.psse.edits import Edits
from ropf.io.psse.set_points import put_set_points
from ropf.io.psse.source import RawSource
from ropf.io.psse.statuses import put_statuses
from ropf.io.psse.table import Table
from ropf.io.reading import PathLike, naming
from ropf.io.writing import write_atomically
from ropf.network import Network, State
from ropf.network.loads import refuse_loads_at

# Per unit. Sums of the same admittances in another order differ by less.
_SAME_ADMITTANCE = 1e-11
# For a fixed shunt that is added. No record in service at its bus has this id, or that one would have been used.
_ADDED_SHUNT_IDS = [f"{letter}{digit}" for letter in "RSTUVWXYZ" for digit in range(10)]


def check_write(network: Network, path: PathLike) -> None:
    """Raise `InputError` if a solution of this network could not be saved as RAW."""
    source = _source(network, path)
    if any(tap.element is None for tap in network.taps):
        _check_ratios(_read_again(network, source), network, path)
    if network.load_changes:
        with naming(f"cannot write {path}"):
            _put_loads(Edits(), _read_again(network, source), network)
    _refuse_shunts_at(
        network, [b.bus for b in network.banks if b.element is None and network.buses.id and network.buses.id[b.bus]]
    )


def write(state: State, path: PathLike) -> None:
    """Issues a `CaseWarning` for each way in which the file's own controls would leave the solution."""
    network = state.network
    source = _source(network, path)
    reading, edits = _read_again(network, source), Edits()
    _check_ratios(reading, network, path)
    _put_voltages(edits, reading, state)
    _put_outputs(edits, reading, state)
    _put_ratios(edits, reading, state)
    with naming(f"cannot write {path}"):
        _put_shunts(edits, reading, state, source)
        _put_loads(edits, reading, network)
    put_statuses(edits, reading, {int(network.branches.row[k]): closed for k, closed in state.switched().items()})
    notes = []
    # A file's set points need not match its voltages, and a state that changes nothing must not mend that.
    if edits or state.new_set_points or _links_moved(state):
        notes = put_set_points(edits, reading, state)
        _put_version(edits, reading)
    write_atomically(path, edits.applied(source.data, reading.records.sections))
    for note in notes:
        warnings.warn(note, CaseWarning, stacklevel=2)


def _source(network: Network, path: PathLike) -> RawSource:
    if not isinstance(network.source, RawSource):
        raise InputError(
            f"cannot write {path}: a PSS/E file is saved by changing the one that was read, and {network.name} was not "
            "read from one; save it in its own format, or as a MATPOWER .m file"
        )
    if Path(path).suffix.lower() != (suffix := network.source.suffix):
        raise InputError(
            f"cannot write {path}: {network.name} is a {suffix[1:].upper()} file, and is saved by changing that; give "
            f"the saved file the extension {suffix}"
        )
    return network.source


def _read_again(network: Network, source: RawSource) -> Reading:
    return build(network.name, source.data, ReadOptions(network.read_with.get("voltage_limits")))


def _check_ratios(reading: Reading, network: Network, path: PathLike) -> None:
    windings, rows, stated = reading.windings, reading.winding_rows(), reading.network.branches
    for tap in network.taps:
        row, cause = rows[tap.branch], ""
        ratios = (*tap.ratios, stated.tap[tap.branch])
        if row < 0:
            cause = "is a line in the file, and has no ratio there"
        elif tap.side == "to" and windings.is_leg[row]:
            cause = "has no ratio at its star point"
        elif tap.side == "from" and (table := windings.tables.get(int(windings.table["TAB"][row]))):
            cause = "has an impedance that changes with its ratio" if table.varies(min(ratios), max(ratios)) else ""
        if cause:
            raise InputError(f"cannot write {path}: branch {stated.id[tap.branch]} is given a tap changer, but {cause}")


def _put_version(edits: Edits, reading: Reading) -> None:
    """Another program would believe a header that states the wrong one."""
    if reading.records.sections.revisions:
        edits.put(reading.records.header, "REV", 0, reading.records.version)


def _put_voltages(edits: Edits, reading: Reading, state: State) -> None:
    """Fused buses get one voltage, unless it is the one that was read."""
    stated, count = reading.network.buses, reading.buses.count
    moved = (state.vm != stated.vm) | (state.va != stated.va)
    for table, rows, at, names in (
        (reading.buses.table, np.flatnonzero(reading.buses.on), reading.fused[:count], ("VM", "VA")),
        (reading.records["transformer impedance"], reading.windings.stars, reading.fused[count:], ("VMSTAR", "ANSTAR")),
    ):
        if moved.any():
            edits.put(table, names[0], rows, state.vm[at])
            edits.put(table, names[1], rows, np.degrees(state.va[at]))


def _put_outputs(edits: Edits, reading: Reading, state: State) -> None:
    table, rows = reading.records["generator"], state.network.generators.row - 1
    machine = rows < len(table)
    edits.put(table, "PG", rows[machine], state.pg[machine] * state.network.base_mva)
    # A machine without a range is read at its limit whatever its QG, but other programs take QG.
    if edits or (state.qg != reading.network.generators.qg).any():
        edits.put(table, "QG", rows[machine], state.qg[machine] * state.network.base_mva)


def _put_loads(edits: Edits, reading: Reading, network: Network) -> None:
    """What a profile adds goes to the first load in service at its bus."""
    table, changes = reading.records["load"], network.load_changes
    factor, added = np.full(len(table), network.load_scale), {}
    if changes:
        at, rest = reading.buses.at(table, "I"), np.array([changes.added.real, changes.added.imag]) * network.base_mva
        factor[at >= 0] *= changes.factor[reading.fused[at[at >= 0]]]
        added = {
            name: _take(part, reading, table, table["STATUS"]) for name, part in zip(("PL", "QL"), rest, strict=True)
        }
        refuse_loads_at(network, np.asarray(rest.any(axis=0)))
    for name in ("PL", "QL", "IP", "IQ", "YP", "YQ"):
        edits.put(table, name, np.arange(len(table)), table[name] * factor + added.get(name, 0.0))


def _put_ratios(edits: Edits, reading: Reading, state: State) -> None:
    windings, rows, stated = reading.windings, reading.winding_rows(), reading.network.branches
    near, far = state.ratios()[:, : len(stated)]
    moved = rows[near != stated.tap]
    edits.put(windings.table, "WINDV", moved, near[near != stated.tap] / windings.unit[moved])
    moved = rows[far != stated.to_tap]
    edits.put(windings.seconds, "WINDV", windings.second[moved], far[far != stated.to_tap] / windings.to_unit[moved])


def _put_shunts(edits: Edits, reading: Reading, state: State, source: RawSource) -> None:
    """The file's own banks take their positions. What other banks change goes into any shunt record of their bus."""
    network, table = state.network, reading.records["switched shunt"]
    written = reading.network.buses.bs + (network.load_scale - 1) * source.admittance.imag
    written += network.load_changes.admittance.imag if network.load_changes else 0.0
    settings = table["BINIT"].copy()
    for bank, position in zip(network.banks, state.bank_position.tolist(), strict=True):
        if isinstance(bank.element, int):
            written[bank.bus] += bank.admittances[position].imag - settings[bank.element] / network.base_mva
            settings[bank.element] = bank.admittances[position].imag * network.base_mva
    rest = state.admittance().imag - written
    rest = np.where(abs(rest) > _SAME_ADMITTANCE * (1 + abs(written)), rest * network.base_mva, 0.0)

    fixed, buses = reading.records["fixed shunt"], reading.buses
    edits.put(table, "BINIT", np.arange(len(table)), settings + _take(rest, reading, table, table["STAT"]))
    edits.put(fixed, "BL", np.arange(len(fixed)), fixed["BL"] + _take(rest, reading, fixed, fixed["STATUS"]))
    if buses.table.has("BL"):
        added = _take(rest, reading, buses.table, buses.on)
        edits.put(buses.table, "BL", np.arange(len(added)), buses.table["BL"] + added)
    _add_shunts(edits, reading, rest, source.suffix)


def _take(rest: Floats, reading: Reading, table: Table, status: np.ndarray) -> Floats:
    """Move each bus's `rest` to its first record in service in this table."""
    at = reading.buses.at(table, "I")
    rows = np.flatnonzero((status != 0) & (at >= 0))
    buses, first = np.unique(reading.fused[at[rows]], return_index=True)
    taken = np.zeros(len(table))
    taken[rows[first]], rest[buses] = rest[buses], 0.0
    return taken


def _refuse_shunts_at(network: Network, buses: list[int]) -> None:
    if buses:
        raise InputError(f"the file has no place for a shunt at {listing('bus', network.names('bus').of(buses))}")


def _add_shunts(edits: Edits, reading: Reading, rest: Floats, suffix: str) -> None:
    network = reading.network
    has_section = suffix == ".rawx" or "fixed shunt" in reading.records.sections.ends
    at, used = np.flatnonzero(rest).tolist(), set(reading.records["fixed shunt"].texts["ID"])
    name = next((name for name in _ADDED_SHUNT_IDS if name not in used), _ADDED_SHUNT_IDS[0])
    _refuse_shunts_at(network, [bus for bus in at if not has_section or (network.buses.id and network.buses.id[bus])])
    for bus in at:
        edits.add_fixed_shunt(int(network.buses.number[bus]), name, float(rest[bus]))


def _links_moved(state: State) -> bool:
    stated = [(complex(-link.p, link.q[0]), link.q[1]) for link in state.network.links]
    solved = [(start, end.imag) for start, end in state.link_power]
    return not np.allclose(stated, solved, rtol=0, atol=1e-12)
