"""The constructor of the first release, whose eighth argument was `tables`."""

import pickle
from dataclasses import replace

import pytest

import ropf

FIELDS = ("name", "base_mva", "buses", "generators", "branches", "island", "references", "tables", "warnings", "origin")


@pytest.mark.parametrize("positional", [0, 7, 8, 10])
def test_a_network_is_built_with_tables_and_its_shunts_can_be_switched(positional):
    read = ropf.read_case("case14")
    values = [getattr(read, name) for name in FIELDS]
    built = ropf.Network(*values[:positional], **dict(zip(FIELDS[positional:], values[positional:], strict=True)))
    assert built.tables is read.tables and built.banks == read.banks != ()
    assert pickle.loads(pickle.dumps(built)).fingerprint() == read.fingerprint()
    assert built.with_load_scale(2).tables.bus[1, 2] == 43.4


def test_the_tables_can_be_replaced():
    read = ropf.read_case("case14")
    tables = replace(read.tables, name="other")
    assert replace(read, tables=tables).tables is tables and replace(read, name="x").tables is read.tables
    with pytest.raises(ropf.InputError, match="not a dict"):
        replace(read, tables={})
