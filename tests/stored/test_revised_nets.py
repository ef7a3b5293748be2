"""The results in version_2/nets are of nets that were then misread, and must never be written again."""

from pathlib import Path

import pytest

import ropf
from tests import nets

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")
HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rated_above_its_buses", "max_loading_percent at each terminal: element trafo 0"),
        ("scaled_unit", "times its scaling: element gen 0"),
        ("impedance_base", "no rating: element impedance 0"),
        ("enforced_limits", "enforce_p_lims is now followed: element sgen 0"),
        ("plain_feeder", "missing voltage limits are now 0.9 to 1.1 p.u., and were 0 to 2"),
        ("load_no_text", "sheet load, cell L2 is now read as False"),
    ],
)
def test_the_result_opens_and_check_says_why_it_no_longer_holds(name, cause):
    case = getattr(nets, name)() if hasattr(nets, name) else HERE.parent / "io" / "pandapower" / "data" / f"{name}.xlsx"
    result = ropf.Result.load(HERE / "version_2" / "nets" / f"{name}.json")
    assert result.status in result.summary()
    first = ropf.check(ropf.read_case(case), result)[0]
    assert "solve it again, because" in first and cause in first


def test_a_net_that_is_read_as_before_has_no_revisions():
    network = ropf.read_case(nets.feeder(max_loading_percent=80))
    assert network.source.revisions(network) == []
