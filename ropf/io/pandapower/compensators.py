"""Static var compensators: a capacitor beside a reactor whose thyristors fire at an angle α.

The susceptance is −1/x_cvar − (2(π − α) + sin 2α)/(π·x_l), which grows with α.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import Element, Net, flags, numbers_in, supplied

_FULL_CONDUCTION_DEG, _NO_CONDUCTION_DEG = 90.0, 180.0


def compensators(net: Net, place: Mapping[int, int], base_kv: Floats) -> tuple[list[Element], Floats, Complexes]:
    """Those that are controllable, their rows for the table `gen`, and each bus's admittance from the others."""
    rows, at = supplied(net.svc, place)
    angles = (
        numbers_in(rows, "thyristor_firing_angle_degree"),
        np.nan_to_num(numbers_in(rows, "min_angle_degree"), nan=_FULL_CONDUCTION_DEG),
        np.nan_to_num(numbers_in(rows, "max_angle_degree"), nan=_NO_CONDUCTION_DEG),
    )
    with np.errstate(all="ignore"):
        now, *ends = (
            _siemens(angle, numbers_in(rows, "x_l_ohm"), numbers_in(rows, "x_cvar_ohm")) * base_kv[at] ** 2
            for angle in angles
        )
    if len(bad := rows.index[~np.isfinite(now)]):
        raise InputError(f"svc {bad[0]}: its reactances and firing angle give no finite susceptance")
    free = flags(rows, "controllable", True)
    gen = np.zeros((len(rows), col.MU_PMAX))
    gen[:, [col.GEN_BUS, col.QG, col.QMIN, col.QMAX]] = np.c_[at, now, np.min(ends, axis=0), np.max(ends, axis=0)]
    gen[:, col.VG], gen[:, col.GEN_STATUS] = np.nan_to_num(numbers_in(rows, "set_vm_pu"), nan=1), 1
    fixed = np.zeros(len(base_kv), dtype=complex)
    np.add.at(fixed, at, np.where(free, 0, 1j * now / net.sn_mva))
    return [("svc", index) for index in rows.index[free].tolist()], gen[free], fixed


def firing_angle_deg(svc: Any, siemens: float) -> float:
    """The angle at which this row has the susceptance. It lies outside the row's range if the susceptance does."""
    from scipy.optimize import brentq

    # The reactor's share is within 1/π of linear in the angle, which brackets the root.
    share = -(siemens + 1 / svc.x_cvar_ohm) * svc.x_l_ohm
    middle = _NO_CONDUCTION_DEG - _FULL_CONDUCTION_DEG * share
    return float(brentq(lambda angle: _siemens(angle, svc.x_l_ohm, svc.x_cvar_ohm) - siemens, middle - 30, middle + 30))


def _siemens(angle_deg: Any, x_l_ohm: Any, x_cvar_ohm: Any) -> Any:
    angle = np.radians(angle_deg)
    return -1 / x_cvar_ohm - (2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * x_l_ohm)
