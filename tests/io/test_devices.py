import pytest

import ropf
from ropf.io.devices import device_rows

ROWS = [
    {"kind": "tap", "at": 8, "low": 0.9, "high": 1.1, "step": 0.0125, "now": None},
    {"kind": "shunt", "at": 9, "low": -10.0, "high": 20.0, "step": 2.5, "now": 5.0},
]
HEADER = "kind,at,low,high,step,now\n"


@pytest.mark.parametrize(
    "contents",
    [
        HEADER + "tap,8,0.9,1.1,0.0125,\nshunt,9,-10,20,2.5,5\n",
        HEADER + "tap,8,0.9,1.1,0.0125\n\n# the bank\nshunt,9,−10,+20,2.5,5",
        HEADER + "ｔａｐ,８,０．９,1.1,0.0125,\nshunt,9,－10,20,2.5,5\n",
        "kind   at  low  high  step    now\ntap    8   0.9  1.1   0.0125\nshunt  9   -10  20    2.5     5\n",
        "Devices\r\n\r\nType;At;Min;Max;Step;Present;Note\r\nTAP;8;0,9;1,1;0,0125;;x\r\nShunt;9;-10;20;2,5;5;\r\n",
        "now\tstep\thigh\tlow\tat\tkind\n\t1.25E-02\t1.1\t.9\t8.0\ttap\n5\t2.5\t20\t-10\t9.0\tshunt\n".encode("utf-16"),
    ],
)
def test_devices_are_read_however_they_were_saved(saved, contents):
    assert [row.stated() for row in device_rows(saved(contents, "d.csv"))] == ROWS


def test_ids_and_numbers_share_a_column(saved):
    rows = device_rows(saved(HEADER + "tap,1-2:A,1,1.1,0.1,\nshunt,007,0,1,1,\nshunt,'=B,0,1,1,", "d.csv"))
    assert [row.at for row in rows] == ["1-2:A", "007", "=B"]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (HEADER, "no device below the header"),
        ("kind,at,low,high\ntap,8,1,2", "no header with the columns .*'kind,at,low,high,step,now'"),
        ("kind,at,low,high,step,actual\ntap,8,0.9,1.1,0.1,1", "no column now, but there is 'actual'"),
        (HEADER + "phase,8,0.9,1.1,0.1,", "line 2: kind is 'phase', which is not tap or shunt"),
        (HEADER + '"tap\n1",8,0.9,1.1,0.1,', r"line 2: kind is 'tap\\n1'"),
        (HEADER + "tap,,0.9,1.1,0.1,", "line 2: at is empty"),
        (HEADER + "tap,8,0.9,1.1,,", "line 2: step is empty"),
        (HEADER + "tap,8,0.9,1.1,1.25%,", "line 2: step is '1.25%', which is not a number"),
        (HEADER + "tap,8,0.9,1.1,0.1,nan", "line 2: now is 'nan'"),
        (HEADER + "tap,8,0,9,1,1,0,1,", "line 2: there are more cells"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(saved, contents, cause):
    with pytest.raises(ropf.InputError, match=rf"d\.csv: .*{cause}"):
        device_rows(saved(contents, "d.csv"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROWS[0] | {"kind": "Tap"}, "kind is 'Tap'"),
        (ROWS[0] | {"stop": 1}, "unknown key 'stop'"),
        ({"kind": "tap", "at": 8}, "it has no 'low'"),
        (ROWS[0] | {"low": "x"}, "it must be a dict with numbers"),
        (ROWS[0] | {"now": float("inf")}, "now must be finite"),
    ],
)
def test_a_faulty_dict_is_refused_with_its_place(row, cause):
    with pytest.raises(ropf.InputError, match=f"device 2: {cause}"):
        device_rows([ROWS[1], row])
