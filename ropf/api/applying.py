"""Sets a result in the pandapower net that it was solved for."""

import warnings
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io import read_case
from ropf.results.audit import solved_state
from ropf.results.result import Result


def apply_result(net: Any, result: Result) -> None:
    """Write the result's settings into the net, after which `pandapower.runpp` reproduces its voltages.

    The net must be as it was when it was read. Raises `InputError`, and changes nothing, if the result does not hold
    for it or has no solution.
    """
    from ropf.io.pandapower import apply_state

    if not any(kind.__name__ == "pandapowerNet" for kind in type(net).__mro__):
        raise InputError(f"a result is applied to a pandapower net, not to a {type(net).__name__}; see save_case")
    # These were issued when the net was first read.
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        network = read_case(
            net, voltage_limits=result.case.get("voltage_limits"), dc_lines=result.case.get("dc_lines", False)
        )
    apply_state(net, solved_state(network, result))
