"""The order of the sections, and of the fields in each kind of line, by version.

A layout lists fields under the manual's names, as far as the last that is read. `NAME=1` has a default, `NAME=` has
none or one that depends on other fields, and a bare `NAME` is required. `'NAME` is text. `-` is skipped, and `-11`
skips eleven.
"""

import math
from dataclasses import dataclass

VERSIONS = range(29, 36)

_MACHINE = "I 'ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {} -6 STAT=1 RMPCT=100 PT=9999 PB=-9999 {}"
_LOAD = "I 'ID=1 STATUS=1 -2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"
_BLOCKS = " ".join(f"N{k}=0 B{k}=0" for k in range(1, 9))
_SWITCHABLE_BLOCKS = " ".join(f"S{k}=1 N{k}=0 B{k}=0" for k in range(1, 9))
_CONTROL = "VSWHI=1 VSWLO=1 SWREG=0"
_RATINGS = "RATE=0 RATEB=0 RATEC=0"
_WINDING = f"WINDV= NOMV=0 ANG=0 {_RATINGS} {{}} COD=0 CONT=0 {{}} RMA= RMI= VMA=1.1 VMI=0.9 NTP=33 TAB=0 CR=0 CX=0"
_TRANSFORMER = "I J K=0 'CKT=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 - 'NAME= STAT=1"
_BRIDGES = "IP NB ANMX ANMN RC XC EBAS TR=1 TAP=1 TMX=1.5 TMN=0.51"
_VSC = "IBUS TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 - MAXQ=9999 MINQ=-9999 VSREG=0"

# For each kind of line, its layout from each version on.
_LAYOUTS = {
    "header": {29: "IC=0 SBASE=100 REV= XFRRAT=0 NXFRAT=0"},
    "bus": {
        29: "I 'NAME= BASKV=0 IDE=1 GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0",
        31: "I 'NAME= BASKV=0 IDE=1 AREA=1 ZONE=1 - VM=1 VA=0",
        33: "I 'NAME= BASKV=0 IDE=1 AREA=1 ZONE=1 - VM=1 VA=0 NVHI= NVLO= EVHI= EVLO=",
    },
    "load": {29: _LOAD, 34: f"{_LOAD} -3 DGENP=0 DGENQ=0 DGENF=0"},
    "fixed shunt": {29: "I 'ID=1 STATUS=1 GL=0 BL=0"},
    "generator": {
        29: _MACHINE.format("", ""),
        31: _MACHINE.format("", "-8 WMOD=0 WPF=1"),
        35: _MACHINE.format("NREG=0", "-9 WMOD=0 WPF=1"),
    },
    "branch": {
        29: f"I J 'CKT=1 R=0 X B=0 {_RATINGS} GI=0 BI=0 GJ=0 BJ=0 STAT=1",
        34: f"I J 'CKT=1 R=0 X B=0 'NAME= {_RATINGS} -9 GI=0 BI=0 GJ=0 BJ=0 STAT=1",
    },
    "switching device": {29: f"I J 'CKT=1 X=0.0001 {_RATINGS} -9 STAT=1 -3 'NAME="},
    "transformer": {29: _TRANSFORMER, 34: f"{_TRANSFORMER} -9 ZCOD=0"},
    "transformer impedance": {
        29: "R1-2=0 X1-2 SBASE1-2= R2-3=0 X2-3= SBASE2-3= R3-1=0 X3-1= SBASE3-1= VMSTAR=1 ANSTAR=0"
    },
    "winding": {29: _WINDING.format("", ""), 34: _WINDING.format("-9", ""), 35: _WINDING.format("-9", "-")},
    "second winding": {29: "WINDV= NOMV=0"},
    "area": {29: "'I= -3 'NAME="},
    "zone": {29: "'I= 'NAME="},
    "two-terminal DC": {29: "'NAME= MDC=0 RDC SETVL VSCHD - RCOMP=0"},
    "DC converter": {29: f"{_BRIDGES} -5 XCAP=0", 35: f"{_BRIDGES} -6 XCAP=0"},
    "VSC DC": {29: "'NAME= MDC=1 RDC"},
    "VSC converter": {29: f"{_VSC} RMPCT=100", 35: f"{_VSC} NREG=0 RMPCT=100"},
    "multi-terminal DC": {29: "'NAME= NCONV NDCBS NDCLN MDC=0"},
    "FACTS device": {
        29: "'NAME= I J=0 MODE=1 -2 VSET=1 SHMX=9999 -6 RMPCT=100",
        31: "'NAME= I J=0 MODE=1 -2 VSET=1 SHMX=9999 -6 RMPCT=100 -4 FCREG=0",
        35: "'NAME= I J=0 MODE=1 -2 VSET=1 SHMX=9999 -6 RMPCT=100 -4 FCREG=0 NREG=0",
    },
    "switched shunt": {
        29: f"I MODSW=1 {_CONTROL} - BINIT=0 {_BLOCKS}",
        30: f"I MODSW=1 {_CONTROL} RMPCT=100 - BINIT=0 {_BLOCKS}",
        32: f"I MODSW=1 ADJM=0 STAT=1 {_CONTROL} RMPCT=100 - BINIT=0 {_BLOCKS}",
        35: f"I 'ID=1 MODSW=1 ADJM=0 STAT=1 {_CONTROL} - RMPCT=100 - BINIT=0 {_SWITCHABLE_BLOCKS}",
    },
    "GNE device": {29: "'NAME= - NTERM=1"},
    "induction machine": {29: "I 'ID=1 STAT=1"},
    "substation": {29: "IS 'NAME= LATI=0 LONG=0"},
    "substation node": {29: "NI - I STATUS=1"},
    "substation switch": {29: "NI NJ 'CKT=1 -2 STATUS=1"},
}


@dataclass(frozen=True)
class Field:
    """`index` is None in a version that lacks the field. `default` is None if the field is required."""

    index: int | None
    default: float | str | None


def layout(kind: str, version: int) -> dict[str, Field]:
    """Every field that this kind of line has in any version."""
    layouts = _LAYOUTS[kind]
    absent = {name: Field(None, field.default) for text in layouts.values() for name, field in _fields(text).items()}
    return absent | _fields(in_version(layouts, version))


def in_version(choices: dict[int, str], version: int) -> str:
    """The one that holds in this version, of those that are listed by the first version in which they do."""
    return choices[max(first for first in choices if first <= version)]


def _fields(text: str) -> dict[str, Field]:
    found, index = {}, 0
    for word in text.split():
        if word.startswith("-"):
            index += int(word[1:] or 1)
            continue
        name, optional, default = word.partition("=")
        number = float(default or math.nan) if optional else None
        found[name.lstrip("'")] = Field(index, default if name.startswith("'") else number)
        index += 1
    return found


def sections(version: int) -> tuple[list[str], list[str]]:
    """The sections that a file has unless a line `Q` ends it early, and those that may follow."""
    order = [
        ("bus", True),
        ("load", True),
        ("fixed shunt", version >= 31),
        ("generator", True),
        ("branch", True),
        ("switching device", version >= 34),
        ("transformer", True),
        ("area", True),
        ("two-terminal DC", True),
        ("VSC DC", True),
        ("switched shunt", version < 31),
        ("impedance correction", True),
        ("multi-terminal DC", True),
        ("multi-section line", True),
        ("zone", True),
        ("inter-area transfer", True),
        ("owner", True),
        ("FACTS device", True),
        ("switched shunt", version >= 31),
    ]
    return [name for name, present in order if present], ["GNE device", "induction machine", "substation"]
