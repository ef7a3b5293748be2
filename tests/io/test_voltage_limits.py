from dataclasses import replace

import numpy as np
import pytest

from ropf import InputError, read_case
from ropf.io.formats import ReadOptions
from ropf.io.voltage_limits import fill_voltage_limits


@pytest.mark.parametrize(
    ("given", "vmin", "vmax", "said"),
    [
        (None, [0.9, 0.8, 1.15], [1.1, 1.2, 1.15], "the default of 0.9 to 1.1 p.u."),
        ((0.95, 1.3), [0.95, 0.8, 1.15], [1.3, 1.2, 1.3], "the given 0.95 to 1.3 p.u."),
    ],
)
def test_only_missing_limits_are_supplied_and_none_crosses_a_stated_one(case_text, saved, given, vmin, vmax, said):
    buses = read_case(saved(case_text)).buses
    buses = replace(buses, vmin=np.array([np.nan, 0.8, 1.15]), vmax=np.array([np.nan, 1.2, np.nan]))
    filled, (warning,) = fill_voltage_limits(buses, ReadOptions(given))
    assert (filled.vmin.tolist(), filled.vmax.tolist()) == (vmin, vmax)
    assert said in warning
    assert warning.endswith("buses 10, 30")


@pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
def test_a_network_remembers_the_options_that_were_given(case_text, saved):
    path = saved(case_text)
    assert read_case(path).read_with == {}
    assert read_case(path, dc_lines=True).read_with == {"dc_lines": True}
    assert read_case(path, voltage_limits=np.array([0.9, 1])).read_with == {"voltage_limits": [0.9, 1.0]}


@pytest.mark.parametrize(
    "limits", ["0.9:1.1", 1.0, (0.9,), (1.1, 0.9), (-1, 1), (0, 0), (90, 110), (np.nan, 1), (0.9, None), (False, True)]
)
def test_limits_that_make_no_sense_are_refused(case_text, saved, limits):
    with pytest.raises(InputError, match="the voltage limits are"):
        read_case(saved(case_text), voltage_limits=limits)


def test_dc_lines_is_a_truth_value(case_text, saved):
    with pytest.raises(InputError, match="dc_lines is True or False, not 'no'"):
        read_case(saved(case_text), dc_lines="no")
