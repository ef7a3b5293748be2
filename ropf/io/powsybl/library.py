"""The calls into `pypowsybl` that load a grid, export it and run its load flow. `grid` is always its network."""

import io
import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io.powsybl import ucte
from ropf.io.powsybl.archive import packed
from ropf.io.powsybl.documents import Document, Model
from ropf.io.powsybl.runtime import powsybl

_SUFFIXES = {"XIIDM": ".xiidm", "JIIDM": ".jiidm", "BIIDM": ".biidm", "CGMES": ".xml", "UCTE": ".uct"}
SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
SLOPED = "VOLTAGE_PER_REACTIVE_POWER"
_LONGEST_CAUSE = 400
# PowSyBl stores a limit that is not set as the largest float, of single precision in older files.
_NO_LIMIT = 1e30


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    """Turn PowSyBl's errors into an `InputError` that begins with these words."""
    try:
        with warnings.catch_warnings():
            # The old columns for targets are the only ones that every supported version has.
            warnings.filterwarnings("ignore", 'Column ".*is deprecated', DeprecationWarning)
            yield
    except (powsybl().PyPowsyblError, UnicodeDecodeError) as error:
        cause = " ".join(re.sub(r"\b(?:[a-z\d]+\.){2,}\w+(?:Exception|Error): ", "", str(error)).split())
        raise InputError(f"{failure}: {cause[:_LONGEST_CAUSE]}") from error


def load(model: Model) -> tuple[Any, list[str]]:
    """The grid, and the names of the extensions in the file that PowSyBl does not know."""
    files = packed(map(_as_powsybl_wants, model.documents), zipfile.ZIP_STORED)
    report = powsybl().report.ReportNode()
    failure = f"PowSyBl cannot read this {model.kind} model"
    if version := model.documents[0].version:
        failure += f" of version {version}"
    if model.kind == "CGMES" and not any("BD" in document.profiles for document in model.documents):
        failure += ", which comes without boundary files (EQ_BD, TP_BD)"
    # An empty folder, or else boundary files would be looked for in the user's home.
    with tempfile.TemporaryDirectory() as nothing, explaining(failure):
        parameters = {"iidm.import.cgmes.boundary-location": nothing}
        grid = powsybl().network.load_from_binary_buffer(io.BytesIO(files), parameters, report_node=report)
    with explaining("the model lacks values that a power flow needs"):
        if grid.get_validation_level().name != "STEADY_STATE_HYPOTHESIS":
            grid.set_min_validation_level(grid.validate())
            grid.set_min_validation_level(powsybl().network.ValidationLevel.STEADY_STATE_HYPOTHESIS)
    return grid, re.findall(r"Extension (\S+) not found", str(report))


def _as_powsybl_wants(document: Document) -> tuple[str, bytes]:
    """It tells formats by their suffixes, and reads UCTE as UTF-8."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", PurePath(document.name).stem) + _SUFFIXES[document.kind]
    return name, ucte.decoded(document.data)[0].lstrip("\ufeff").encode() if document.kind == "UCTE" else document.data


def export(grid: Any, kind: str, parameters: Mapping[str, str]) -> list[tuple[str, bytes]]:
    """The files that PowSyBl writes, by name."""
    with explaining(f"PowSyBl cannot write this grid as {kind}"):
        buffer = grid.save_to_binary_buffer(kind, dict(parameters))
    with zipfile.ZipFile(buffer) as files:
        return [(name, files.read(name)) for name in files.namelist()]


def rows(grid: Any, table: str) -> list[Any]:
    """The rows of one of PowSyBl's tables, with every column. `Index` is the element's id."""
    frame = getattr(grid, f"get_{table}")(all_attributes=True)
    if grid.source_format == "CGMES":
        # CGMES has no order, and PowSyBl merges the parts of a model in one that changes from run to run.
        frame = frame.sort_index(kind="stable")
    return list(frame[[column for column in frame.columns if column.isidentifier()]].itertuples())


def update(grid: Any, table: str, changes: dict[str, dict[str, Any]]) -> None:
    """Change the same columns of each element, in one call."""
    if changes:
        columns = {name: [values[name] for values in changes.values()] for name in next(iter(changes.values()))}
        getattr(grid, f"update_{table}")(id=list(changes), **columns)


def terminals(grid: Any) -> dict[tuple[str, str], str]:
    """The bus at each element's side, or "" where that is open.

    PowSyBl's table names no side of an element with more than two, nor of a converter with two AC terminals. The former
    come from the transformers' own table here, and the latter are left out.
    """
    table = grid.get_terminals()
    keys = list(zip(table.index, table.element_side, strict=True))
    counts = Counter(keys)
    found = {key: bus for key, bus in zip(keys, table.bus_id, strict=True) if counts[key] == 1}
    stars = grid.get_3_windings_transformers(attributes=["bus1_id", "bus2_id", "bus3_id"])
    for key, *buses in stars.itertuples():
        found |= {(key, side): bus for side, bus in zip(SIDES, buses, strict=True)}
    return found


def extension(grid: Any, name: str) -> dict[str, Any]:
    """Empty where this version has no such extension: from 1.17 on, those for regulation are columns instead."""
    if name not in powsybl().network.get_extensions_names():
        return {}
    return {row.Index: row for row in grid.get_extensions(name).itertuples()}


def limit(value: float, unset: float) -> float:
    return value if abs(value) < _NO_LIMIT else unset


@dataclass(frozen=True)
class FlowOptions:
    """What a load flow does beyond solving with everything as it stands.

    One that shares out the imbalance also lets DC lines follow their droop. `has_automatic_devices` lets the tap
    changers and shunts that regulate a voltage move.
    """

    has_load_models: bool
    has_reactive_limits: bool = False
    shares_imbalance: bool = False
    has_automatic_devices: bool = False
    starts_flat: bool = False


def run_load_flow(grid: Any, buses: Collection[str], options: FlowOptions) -> bool:
    """Whether Open Load Flow converges at all of these buses."""
    flow = powsybl().loadflow
    parts = grid.get_buses().loc[list(buses)]
    wanted = set(zip(parts.connected_component, parts.synchronous_component, strict=True))
    starts = [
        *["PREVIOUS_VALUES"] * bool(np.isfinite(parts.v_mag + parts.v_angle).all()),
        "DC_VALUES",
        "UNIFORM_VALUES",
    ]
    for start in starts[-1:] if options.starts_flat else starts:
        parameters = flow.Parameters(
            voltage_init_mode=getattr(flow.VoltageInitMode, start),
            transformer_voltage_control_on=options.has_automatic_devices,
            phase_shifter_regulation_on=False,
            shunt_compensator_voltage_control_on=options.has_automatic_devices,
            twt_split_shunt_admittance=False,
            hvdc_ac_emulation=options.shares_imbalance,
            use_reactive_limits=options.has_reactive_limits,
            distributed_slack=options.shares_imbalance,
            write_slack_bus=False,
            component_mode=flow.ComponentMode.ALL_CONNECTED,
            provider_parameters={
                "newtonRaphsonConvEpsPerEq": "1e-8",
                "slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS",
                "useLoadModel": str(options.has_load_models).lower(),
                "writeReferenceTerminals": "false",
            },
        )
        try:
            results = flow.run_ac(grid, parameters, "OpenLoadFlow")
        except powsybl().PyPowsyblError:
            continue
        converged = [result for result in results if result.status.name == "CONVERGED"]
        if wanted <= {(result.connected_component_num, result.synchronous_component_num) for result in converged}:
            return True
    return False
