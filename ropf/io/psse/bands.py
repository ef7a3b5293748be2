"""Sets the bands of a file's automatic tap changers, phase shifters and shunts so that they leave a solution alone.

PSS/E moves a device whose controlled quantity is outside its band. Open Load Flow steers a voltage to the middle of the
band, also where a negative COD tells PSS/E not to adjust. So each band on a voltage is centred on the solved one. A
band on a flow is a schedule, and is centred only if PSS/E would act on it. Both keep their widths.
"""

import numpy as np

from ropf.arrays import Bools, Complexes, Floats
from ropf.io.psse.build import Reading
from ropf.io.psse.buses import selected
from ropf.io.psse.edits import Edits
from ropf.io.psse.switched_shunts import CONTINUOUS, DISCRETE, shunt_names
from ropf.io.psse.table import Table
from ropf.io.psse.tap_changers import ACTIVE_FLOW, ASYMMETRIC_FLOW, REACTIVE_FLOW, VOLTAGE
from ropf.network import State

# Per unit: the precision to which a power flow on the saved file is to agree. A device with steps needs this much room.
_CLEARANCE = 1e-4


def put_tap_bands(edits: Edits, reading: Reading, state: State) -> list[str]:
    """Returns the windings that may move all the same."""
    windings, table = reading.windings, reading.windings.table
    mode, at = table["COD"], reading.buses.at(table, "CONT", among=False)
    by_voltage = windings.on & (abs(mode) == VOLTAGE) & (at >= 0)
    _centre(edits, table, ("VMI", "VMA"), by_voltage, state.vm[reading.fused[at]], _CLEARANCE)

    power, clearance = _winding_power(reading, state), _CLEARANCE * state.network.base_mva
    flow = np.where(mode == REACTIVE_FLOW, power.imag, power.real)
    by_flow = windings.on & np.isin(mode, (REACTIVE_FLOW, ACTIVE_FLOW, ASYMMETRIC_FLOW))
    outside = (flow < table["VMI"] + clearance) | (flow > table["VMA"] - clearance)
    _centre(edits, table, ("VMI", "VMA"), by_flow & outside, flow, clearance)
    compensated = by_voltage & (mode > 0) & ((table["CR"] != 0) | (table["CX"] != 0))
    return selected(windings.names, compensated | (by_flow & np.isnan(flow)))


def put_shunt_bands(edits: Edits, reading: Reading, state: State) -> list[str]:
    """Returns the shunts that may move all the same, since they follow another device and not a voltage."""
    table, buses = reading.records["switched shunt"], reading.buses
    on, mode = (buses.at(table, "I") >= 0) & (table["STAT"] == 1), table["MODSW"]
    voltage = state.vm[reading.fused[buses.regulated(table, "I", "SWREG")]]
    _centre(edits, table, ("VSWLO", "VSWHI"), on & (mode == DISCRETE), voltage, _CLEARANCE)
    _centre(edits, table, ("VSWLO", "VSWHI"), on & (mode == CONTINUOUS), voltage, 0.0)
    return selected(shunt_names(table), on & (mode > CONTINUOUS))


def _centre(edits: Edits, table: Table, fields: tuple[str, str], chosen: Bools, value: Floats, least: float) -> None:
    """Each band reaches at least `least` to either side."""
    rows, (low, high) = np.flatnonzero(chosen), fields
    half = np.maximum(abs(table[high] - table[low]) / 2, least)[rows]
    edits.put(table, low, rows, value[rows] - half)
    edits.put(table, high, rows, value[rows] + half)


def _winding_power(reading: Reading, state: State) -> Complexes:
    """The MW and MVAr that flow from each winding's bus into it, or NaN if it is no branch of the network."""
    branches, rows, (tap, to_tap) = state.network.branches, reading.winding_rows(), state.ratios()
    v, own = state.vm * np.exp(1j * state.va), rows >= 0
    near, far = v[branches.from_bus] / (tap * np.exp(1j * branches.shift)), v[branches.to_bus] / to_tap
    through = near * np.conj((near - far) / (branches.r + 1j * branches.x))
    power = np.full(len(reading.windings.table), complex(np.nan, np.nan))
    entering = (through + branches.y_terminal.conj() * state.vm[branches.from_bus] ** 2) * state.statuses()
    power[rows[own]] = entering[: len(rows)][own]
    return power * state.network.base_mva
