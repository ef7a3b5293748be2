"""Writes RAW files of any version from fields by name. The columns are those of the headings that PSS/E writes."""

# Fields read best as keywords.
# ruff: noqa: C408

import copy
import warnings

from ropf import CaseWarning, read_case

OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"


def headings(version):
    """For each kind of record, the names of the fields on each of its lines."""

    def since(first, names, before=""):
        return names if version >= first else before

    rates = "RATE " + since(34, " ".join(f"RATE{k}" for k in range(2, 13)), "RATEB RATEC")
    node = since(35, "NREG")
    winding = f"WINDV NOMV ANG {rates} COD CONT {node} RMA RMI VMA VMI NTP TAB CR CX {since(32, 'CNXA')}"
    blocks = " ".join(f"{since(35, f'S{k}')} N{k} B{k}" for k in range(1, 9))
    bridge = f"IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC {node} IF IT ID XCAP"
    converter = f"IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG {node} RMPCT"
    head = f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {OWNERS} {since(33, 'VECGRP')}"
    return {
        "bus": [
            "I NAME BASKV IDE "
            + since(31, "AREA ZONE OWNER VM VA " + since(33, "NVHI NVLO EVHI EVLO"), "GL BL AREA ZONE VM VA OWNER")
        ],
        "load": [
            f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER {since(32, 'SCALE')} {since(33, 'INTRPT')} "
            + since(34, "DGENP DGENQ DGENF")
        ],
        "fixed shunt": ["I ID STATUS GL BL"],
        "generator": [
            f"I ID PG QG QT QB VS IREG {node} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB {since(35, 'BASLOD')} {OWNERS} "
            + since(31, "WMOD WPF")
        ],
        "branch": [f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ STAT {since(31, 'MET')} LEN {OWNERS}"],
        "switching device": [f"I J CKT X {rates} STAT NSTAT MET STYPE NAME"],
        "transformer": [head, "R12 X12 S12", winding, "WINDV NOMV"],
        "three windings": [f"{head} {since(35, 'ZCOD')}", "R12 X12 S12 R23 X23 S23 R31 X31 S31 VM VA", *[winding] * 3],
        "two-terminal DC": ["NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI METER", bridge, bridge],
        "VSC DC": [f"NAME MDC RDC {OWNERS}", converter, converter],
        "FACTS device": [
            "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2 VSREF "
            + since(31, f"FCREG {node} MNAME")
        ],
        "switched shunt": [
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREG {node} {since(30, 'RMPCT')} RMIDNT "
            f"BINIT {blocks}"
        ],
    }


# What a full file has in the fields that a test does not give. Any other is 0.
USUAL = {
    name: value
    for value, names in (
        (1, "AREA ZONE OWNER IDE STATUS STAT SCALE O1 CW CZ CM MET MODSW MDC MODE NB S1 S2 S3 S4 S5 S6 S7 S8"),
        (1.0, "VM VS F1 GTAP ZX WPF WINDV TR TAP VSET ACSET"),
        (100.0, "MBASE RMPCT S12 S23 S31"),
        (1.1, "NVHI EVHI RMA VMA VSWHI"),
        (0.9, "NVLO EVLO RMI VMI VSWLO"),
        ("", "NAME VECGRP RMIDNT MNAME"),
    )
    for name in names.split()
} | dict(ID="1", CKT="1", METER="I", NTP=33, NMETR=2, TMX=1.5, TMN=0.51, STP=0.00625)

GRID = {
    "bus": [
        dict(I=101, NAME="Zürich, A/B", BASKV=18.0, IDE=3, VM=1.02),
        dict(I=102, NAME="St John's", BASKV=230.0, VM=1.01, VA=-2.5),
        dict(I=103, BASKV=230.0, IDE=2, VA=-4.0),
        dict(I=7, BASKV=230.0, VM=0.99, VA=-5.0),
        dict(I=201, BASKV=110.0, VM=0.98, VA=-8.0),
        dict(I=202, BASKV=20.0, VM=0.97, VA=-9.0),
        dict(I=300, BASKV=110.0, IDE=4),
    ],
    "load": [
        dict(I=7, PL=60.0, QL=25.0),
        dict(I=201, ID="a", PL=40.0, QL=18.0),
        dict(I=201, ID="b", STATUS=0, PL=500.0),
        dict(I=202, PL=8.0, QL=3.0),
    ],
    "fixed shunt": [dict(I=7, GL=0.5, BL=4.0)],
    "generator": [
        dict(I=101, PG=70.0, QG=12.0, QT=90.0, QB=-60.0, VS=1.02, PT=200.0, PB=10.0),
        dict(I=103, ID="g2", PG=5.0, QT=9.0, QB=-9.0, STAT=0, IREG=7, PT=50.0),
        dict(I=103, ID="g1", PG=40.0, QG=9.0, QT=40.0, QB=-30.0, IREG=7, PT=60.0),
    ],
    "branch": [
        dict(I=102, J=103, R=0.01, X=0.08, B=0.1, RATE=150.0, GI=0.001, BI=-0.02, GJ=0.002, BJ=0.03),
        dict(I=102, J=7, R=0.02, X=0.1, B=0.12),
        dict(I=102, J=7, CKT="2", R=0.02, X=0.1, STAT=0),
        dict(I=103, J=7, R=0.015, X=0.09, B=0.08),
    ],
    "transformer": [
        [
            dict(I=102, J=101, MAG1=0.001, MAG2=-0.004),
            dict(R12=0.002, X12=0.06),
            dict(WINDV=1.025, RATE=180.0, COD=1, CONT=102, NTP=17),
            dict(WINDV=0.99),
        ],
        [
            dict(I=7, J=201, K=202, CKT="t"),
            dict(R12=0.003, X12=0.1, R23=0.006, X23=0.18, R31=0.005, X31=0.22, VM=0.985, VA=-7.0),
            dict(WINDV=0.98, RATE=90.0),
            dict(WINDV=1.0, COD=-1, CONT=201, RMA=1.05, RMI=0.95, NTP=5),
            dict(WINDV=1.01, ANG=-30.0),
        ],
    ],
    "switched shunt": [dict(I=201, BINIT=10.0, N1=1, B1=-15.0, N2=2, B2=10.0, N3=1, B3=5.0)],
}


def grid(**added):
    """GRID with further records. A keyword is a section's name, with underscores."""
    case = copy.deepcopy(GRID)
    for name, records in added.items():
        case.setdefault(name.replace("_terminal", "-terminal").replace("_", " "), []).extend(copy.deepcopy(records))
    return case


def text(case, version=33, header="0, 0"):
    """A record is a dict, a list of dicts for one of several lines, or a text that is taken as it is."""
    case, columns = copy.deepcopy(case), headings(version)
    order = ["bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"]
    order += ["two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"]
    order += ["inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"]
    if version < 34:
        order.remove("switching device")
    if version < 31:
        order.remove("fixed shunt")
        order = [*order[:8], "switched shunt", *order[8:-3]]
        for shunt in case["fixed shunt"]:
            next(bus for bus in case["bus"] if bus["I"] == shunt["I"]).update(shunt)
    lines = [f"0, 100.0, {version}, {header}, 50.0 / made for a test", "It's a title", "0"]
    if version >= 34:
        order = ["system-wide", *order, "substation"]
        lines.insert(0, "@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ")
    for section in order:
        for record in case.get(section, []):
            if isinstance(record, str):
                lines.append(record)
                continue
            parts = [record] if isinstance(record, dict) else record
            for names, part in zip(columns["three windings" if len(parts) == 5 else section], parts, strict=True):
                values = (part.get(name, USUAL.get(name, 0)) for name in names.split())
                lines.append(", ".join(f"'{value:2}'" if isinstance(value, str) else str(value) for value in values))
        lines.append(f"0 / END OF {section.upper()} DATA")
    return "\n".join([*lines, "Q", ""])


def read(path, **options):
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return read_case(path, **options)


def said(network, words):
    """The one warning with these words."""
    (warning,) = (warning for warning in network.warnings if words in warning)
    return warning
