"""Opens and closes the lines, switching devices and two-winding transformers of a RAW or RAWX file."""

from collections.abc import Mapping, Sequence

import numpy as np

from ropf.io.formats import ReadOptions
from ropf.io.psse.build import Reading, build
from ropf.io.psse.buses import circuit_names
from ropf.io.psse.edits import Edits
from ropf.io.psse.source import RawSource
from ropf.network import Network
from ropf.network.names import Key


def put_statuses(edits: Edits, reading: Reading, closed: Mapping[int, bool]) -> None:
    """`closed` is by a branch's row, which counts the lines, the switching devices and the windings from 1."""
    records = reading.records
    lines, switches = records["branch"], records["switching device"]
    for row, status in closed.items():
        if row <= len(lines):
            edits.put(lines, "STAT", row - 1, int(status))
        elif row <= len(lines) + len(switches):
            edits.put(switches, "STAT", row - 1 - len(lines), int(status))
        else:
            owner = reading.windings.owner[row - 1 - len(lines) - len(switches)]
            edits.put(records["transformer"], "STAT", owner, int(status))


def with_closed(network: Network, names: Sequence[Key]) -> Network:
    """The network of its file, with these branches in service."""
    assert isinstance(network.source, RawSource)
    options, data = ReadOptions(network.read_with.get("voltage_limits")), network.source.data
    reading, edits = build(network.name, data, options), Edits()
    records = reading.records
    every = [*circuit_names(records["branch"]), *circuit_names(records["switching device"]), *reading.windings.names]
    rows = np.flatnonzero(np.isin(every, [str(name).strip() for name in names])) + 1
    put_statuses(edits, reading, dict.fromkeys(rows.tolist(), True))
    return build(network.name, edits.applied(data, records.sections), options).network
