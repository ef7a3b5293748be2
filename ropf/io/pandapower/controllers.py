"""Sets the bands and targets of a net's tap and shunt controllers so that they leave a solution alone.

A controller that already accepts its bus's solved voltage is not changed. Any other is centred on that voltage, and a
band keeps its width.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.io.pandapower.elements import Net, in_service, library
from ropf.io.pandapower.notices import about
from ropf.network import State

# A voltage this close to the edge of a band, in per unit, could be beyond it in another power flow.
_CLEARANCE = 1e-4


def hold_solution(net: Net, state: State) -> list[str]:
    """The net already has the state's settings. Returns a warning about the controllers that could not be set."""
    if "controller" not in net or not len(rows := in_service(net.controller)):
        return []
    control, network = library("pandapower.control"), state.network
    assert network.origin is not None
    voltage = {
        index: vm
        for number, vm in zip(network.buses.number.tolist(), state.vm.tolist(), strict=True)
        for table, index in network.origin.buses[number]
        if table == "bus"
    }
    others, compensating = [], {}
    for index, controller in rows.object.items():
        try:
            if isinstance(controller, control.DiscreteTapControl):
                _centre_band(controller, _tap_voltage(net, controller, voltage))
            elif isinstance(controller, control.ContinuousTapControl):
                _centre_target(controller, _tap_voltage(net, controller, voltage))
            elif isinstance(controller, library("pandapower.control.controller.shunt_control").DiscreteShuntController):
                _centre_target(controller, np.array(voltage.get(controller.controlled_bus, np.nan)))
                controller.step, controller.reset_at_init = net.shunt.at[controller.shunt_index, "step"], False
            elif isinstance(controller, control.VmSetTapControl):
                compensating[index] = controller
            elif not isinstance(controller, control.ConstControl):  # which acts only in a time series
                others.append(index)
        except (AttributeError, LookupError, TypeError, ValueError):  # it refers to what the net does not have
            others.append(index)
    others += _shift_characteristics(net, compensating, voltage)
    note = "under run_control, a controller that ropf cannot set may move the net away from the solution"
    return list(about(note, (("controller", index) for index in sorted(others))))


def _tap_voltage(net: Net, controller: Any, voltage: Mapping[int, float]) -> Floats:
    """The voltage that it watches, or one for each if it has several transformers. NaN where there is no supply."""
    buses = net[controller.element].loc[controller.element_index, f"{controller.side}_bus"]
    return np.reshape([voltage.get(bus, np.nan) for bus in np.ravel(buses).tolist()], np.shape(buses))


def _centre_band(controller: Any, vm: Floats) -> None:
    low, high = np.asarray(controller.vm_lower_pu), np.asarray(controller.vm_upper_pu)
    outside = (vm < low + _CLEARANCE) | (vm > high - _CLEARANCE)
    if not outside.any():
        return
    if controller.vm_set_pu is not None:
        controller.vm_set_pu = _where(outside, vm, controller.vm_set_pu)
    half = np.maximum((high - low) / 2, _CLEARANCE)
    controller.vm_lower_pu, controller.vm_upper_pu = _where(outside, vm - half, low), _where(outside, vm + half, high)


def _centre_target(controller: Any, vm: Floats) -> None:
    # A tap controller's tolerance is a share of the voltage.
    outside = abs(vm - controller.vm_set_pu) > controller.tol * np.minimum(vm, 1) - _CLEARANCE
    if outside.any():
        controller.vm_set_pu = _where(outside, vm, controller.vm_set_pu)


def _where(changed: Any, new: Any, old: Any) -> Any:
    values = np.where(changed, new, old)
    return values if values.ndim else float(values)


def _shift_characteristics(net: Net, controllers: Mapping[int, Any], voltage: Mapping[int, float]) -> list[int]:
    """Each of these sets a tap controller's target by the transformer's flow. Returns those that could not be set.

    It gets its own copy of its characteristic, moved up or down to give the solved voltage at the solved flow.
    """
    if not controllers:
        return []
    try:
        solved = copy.deepcopy(net)
        library().runpp(solved, numba=False, run_control=False)
    except Exception:  # pandapower raises errors of every kind
        return list(controllers)
    others = []
    for index, controller in controllers.items():
        try:
            driven = net.controller.at[controller.output_element_index, "object"]
            curve = net.characteristic.at[controller.characteristic_index, "object"]
            flow = solved[controller.input_element].at[controller.input_element_index, controller.input_variable]
            vm = _tap_voltage(net, driven, voltage).item()
            offset = vm - float(curve(flow))
        except (AttributeError, LookupError, TypeError, ValueError):
            others.append(index)
            continue
        if abs(offset) > _CLEARANCE:
            moved = copy.copy(curve)
            moved.y_vals = (np.asarray(curve.y_vals) + offset).tolist()
            vars(moved).update({"_interpolator": None} if hasattr(curve, "_interpolator") else {})
            moved.index = controller.characteristic_index = int(moved.add_to_net(net, "characteristic"))
            driven.vm_set_pu = vm
    return others
