"""Writes a solution into the model that it came from, and tries the saved file with PowSyBl's load flow."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

from ropf.errors import CaseWarning, InputError, listing
from ropf.io.powsybl import ucte
from ropf.io.powsybl.archive import packed
from ropf.io.powsybl.automatic import regulating_devices, regulating_shunts, with_centred_controls, with_locked_controls
from ropf.io.powsybl.cgmes import cgmes_files
from ropf.io.powsybl.details import WITH_DC_GRIDS
from ropf.io.powsybl.devices import check_devices, set_shunts, set_taps
from ropf.io.powsybl.documents import Kind, Model, open_model
from ropf.io.powsybl.flows import TOLERANCE, largest_difference, moving_devices, set_state
from ropf.io.powsybl.library import explaining, export, load
from ropf.io.powsybl.loads import scale_loads
from ropf.io.powsybl.notes import Notes
from ropf.io.powsybl.runtime import powsybl
from ropf.io.powsybl.source import PowsyblSource
from ropf.io.powsybl.statuses import set_statuses
from ropf.io.powsybl.targets import set_outputs, set_voltage_targets
from ropf.io.reading import PathLike, naming
from ropf.io.writing import write_atomically
from ropf.network import Network, State

_KINDS: dict[str, Kind] = {".jiidm": "JIIDM", ".biidm": "BIIDM", ".uct": "UCTE", ".ucte": "UCTE", ".zip": "CGMES"}


def check_write(network: Network, path: PathLike) -> None:
    with naming(f"cannot write {path}"):
        source, kind = _destination(network, path)
        if network.load_changes:
            scale_loads(load(source.model)[0], network, source)
        if kind == "CGMES" and source.model.kind != kind:
            # Not every grid can be converted.
            with explaining("PowSyBl cannot convert this grid"):
                _reloaded(_contents(load(source.model)[0], source.model, kind, Path(path), 1.0), Path(path))


def write(state: State, path: PathLike) -> None:
    """The suffix chooses the format. What a user should know of the saved file is issued as a `CaseWarning`."""
    network, notes = state.network, Notes()
    with naming(f"cannot write {path}"):
        source, kind = _destination(network, path)
        grid, _ = load(source.model)
        with explaining("PowSyBl refuses the solution"):
            scale_loads(grid, network, source)
            set_taps(grid, state, source)
            set_shunts(grid, state, source)
            set_outputs(grid, state, source, notes)
            set_voltage_targets(grid, state, source, notes)
            grid = with_centred_controls(grid, state, source)
            set_statuses(grid, {network.branches.id[k]: closed for k, closed in state.switched().items()})
            set_state(grid, state, source)
        data, (difference, bus) = _settled_contents(grid, state, source, kind, Path(path), notes)
    write_atomically(path, data)
    messages = notes.warnings()
    if math.isnan(difference) and (adrift := _unregulated_islands(network)):
        messages.append(f"no load flow can confirm the saved file, since no unit regulates a voltage around {adrift}")
    elif math.isnan(difference):
        messages.append("PowSyBl's load flow does not converge on the saved file")
    elif difference > TOLERANCE:
        where = f"{difference:.2g} p.u. from the solved voltage at bus {network.buses.id[bus]}"
        is_converted = kind == "CGMES" != source.model.kind
        cause = ", since its conversion to CGMES changes this grid; save it as .xiidm" if is_converted else ""
        messages.append(f"PowSyBl's load flow on the saved file ends {where}{cause}")
    for message in messages:
        warnings.warn(f"{path}: {message}", CaseWarning, stacklevel=2)


def _settled_contents(
    grid: Any, state: State, source: PowsyblSource, kind: Kind, path: Path, notes: Notes
) -> tuple[bytes, tuple[float, int]]:
    """A file in which no automatic device moves, and how far and where its load flow ends from the solution.

    Targets cannot hold everything: Open Load Flow shares out the sections of shunts that regulate one bus by its own
    rule. Each round switches off at least one control, or is the last.
    """
    while True:
        with explaining("PowSyBl refuses the solution"):
            data = _contents(grid, source.model, kind, path, state.network.load_scale)
        saved = _reloaded(data, path)
        with explaining("PowSyBl cannot run the saved file"):
            difference = largest_difference(saved, state, source)
            # Where the file's flow is not the solution anyway, the fault is not the controls'.
            moving = moving_devices(saved, state, source) if difference[0] <= TOLERANCE else set()
            # Only shunts are solved for with the voltages, so only they can keep it from converging.
            locked = regulating_shunts(grid) if moving is None else moving & regulating_devices(grid)
            if not locked:
                if moving != set():
                    notes.add(
                        "PowSyBl's load flow does not keep the solution with automatic controls on", "file", path.name
                    )
                return data, difference
            grid = with_locked_controls(grid, locked)
        for key, winding in sorted(locked):
            message = "the automatic control of a device that no target would hold in place is switched off"
            notes.add(message, "device", f"{key} (winding {winding})" if winding else key)


def _unregulated_islands(network: Network) -> str:
    """Their reference buses, or nothing."""
    held = [*network.generators.regulated_bus.tolist(), *(bus for link in network.links for bus in link.regulated_bus)]
    islands = {network.island[bus] for bus in held if bus >= 0}
    names = [network.buses.id[bus] for bus in network.references if network.island[bus] not in islands]
    return listing("bus", names) if names else ""


def _destination(network: Network, path: PathLike) -> tuple[PowsyblSource, Kind]:
    source, suffix = network.source, Path(path).suffix.lower()
    if not isinstance(source, PowsyblSource):
        raise InputError(f"only a grid that was read from XIIDM, CGMES or UCTE can be saved as {suffix}; save it as .m")
    powsybl()
    kind = source.model.kind if suffix == ".zip" and source.model.is_archive else _KINDS.get(suffix, "XIIDM")
    if kind == "UCTE" and source.model.kind != kind:
        raise InputError("only a grid that was read from UCTE can be saved as UCTE; save it as .xiidm")
    check_devices(network, source, kind)
    return source, kind


def _contents(grid: Any, model: Model, kind: Kind, path: Path, load_scale: float) -> bytes:
    first = model.documents[0]
    if kind == "CGMES":
        files = cgmes_files(grid, model, re.sub(r"[^A-Za-z0-9_-]", "_", path.stem))
    elif kind == "UCTE":
        files = [(first.name, ucte.patched(first.data, grid, load_scale))]
    else:
        # The program that wrote the source may not read a later version.
        version = {"iidm.export.xml.version": first.version} if first.version and kind == model.kind else {}
        files = [(first.name, export(grid, kind, version | WITH_DC_GRIDS)[0][1])]
    if path.suffix.lower() != ".zip":
        return files[0][1]
    return packed([*files, *((other.name, other.data) for other in model.others)])


def _reloaded(data: bytes, path: Path) -> Any:
    with naming("the file would be of no use, so save it as .xiidm"):
        return load(open_model(path.name, data))[0]
