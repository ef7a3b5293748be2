"""The columns of MATPOWER's tables under MATPOWER's names, counted from zero, and the codes they hold."""

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
LAM_P, LAM_Q, MU_VMAX, MU_VMIN = range(13, 17)

GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(10, 21)
MU_PMAX, MU_PMIN, MU_QMAX, MU_QMIN = range(21, 25)

F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
PF, QF, PT, QT, MU_SF, MU_ST, MU_ANGMIN, MU_ANGMAX = range(13, 21)

# Those of `dcline`, after F_BUS and T_BUS.
DC_STATUS, DC_PF, DC_PT, DC_QF, DC_QT, DC_VF, DC_VT, DC_PMIN, DC_PMAX = range(2, 11)
QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(11, 17)

MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)

# Values of BUS_TYPE.
PQ, PV, REF, NONE = 1, 2, 3, 4
# Values of MODEL.
PW_LINEAR, POLYNOMIAL = 1, 2

# The headings that case files give to the input columns. Solvers write their results after these.
HEADINGS = {
    "bus": (*("bus_i", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV", "zone", "Vmax", "Vmin"),),
    "gen": (
        *("bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin", "Pc1", "Pc2"),
        *("Qc1min", "Qc1max", "Qc2min", "Qc2max", "ramp_agc", "ramp_10", "ramp_30", "ramp_q", "apf"),
    ),
    "branch": (
        *("fbus", "tbus", "r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status"),
        *("angmin", "angmax"),
    ),
    "dcline": (
        *("fbus", "tbus", "status", "Pf", "Pt", "Qf", "Qt", "Vf", "Vt", "Pmin", "Pmax"),
        *("QminF", "QmaxF", "QminT", "QmaxT", "loss0", "loss1"),
    ),
}

# The fewest columns that a table can have: those of version 1 of the format.
REQUIRED_WIDTH = {"bus": VMIN + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1}
