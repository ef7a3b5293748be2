"""The operating point of one DC line, as a link. The arithmetic is in MW, kV, kA and ohms.

A link's `element` holds its two converters, from and to.
"""

import math
from dataclasses import dataclass

from ropf.network import Link

# Values of a two-terminal line's MDC, and of a VSC converter's TYPE and MODE.
_BY_POWER = 1
HOLDS_DC_VOLTAGE, HOLDS_POWER = 1, 2
HOLDS_AC_VOLTAGE = 1
# The mean DC voltage of a six-pulse bridge, for each kV between the phases.
_BRIDGE = 3 * math.sqrt(2) / math.pi
# Each round shrinks the error by the share of the power that a converter loses, which is about a hundredth.
_LOSS_ROUNDS = 10

_Line = dict[str, float]


@dataclass(frozen=True)
class Converter:
    """A row of the table of this kind. A line-commutated one has `valve_kv` behind its transformer, or 0 if the
    file does not say."""

    kind: str
    row: int
    valve_kv: float = 0.0


def converters_of(link: Link) -> tuple[Converter, ...]:
    """Those at its from bus and at its to bus."""
    return link.element if isinstance(link.element, tuple) else ()


class Unworkable(ArithmeticError):
    """A line's data describes no operating point."""


def _current(power: float, voltage: float, resistance: float) -> float:
    """The smaller root of power = (voltage + resistance · current) · current."""
    if voltage <= 0 or voltage**2 + 4 * resistance * power <= 0:
        raise Unworkable("its DC voltage cannot carry its schedule")
    return 2 * power / (voltage + math.sqrt(voltage**2 + 4 * resistance * power))


def line_commutated(line: _Line, ends: list[_Line], base: float) -> Link:
    """The voltage at the inverter, plus the drop over RCOMP, is VSCHD. The file states no range of power."""
    demand, resistance = line["SETVL"], line["RDC"]
    if min(resistance, *(end["RC"] for end in ends)) < 0:
        raise Unworkable("a resistance is negative")
    if line["MDC"] == _BY_POWER:
        current = _current(abs(demand), line["VSCHD"], resistance * (demand > 0) - line["RCOMP"])
    else:
        current = abs(demand) / 1000
    at_inverter = line["VSCHD"] - line["RCOMP"] * current
    sides = zip(ends, (at_inverter + resistance * current, at_inverter), (1, -1), strict=True)
    powers, valves = zip(*(_bridges(end, voltage, current, sign) for end, voltage, sign in sides), strict=True)
    sent, received = (power / base for power in powers)
    q = (-sent.imag, -received.imag)
    element = tuple(Converter("DC converter", int(end["row"]), kv) for end, kv in zip(ends, valves, strict=True))
    p, at = sent.real, (int(ends[0]["bus"]), int(ends[1]["bus"]))
    return Link(0, at, p, p, p, p - received.real, 0.0, q, q, q, element=element)


def _bridges(end: _Line, voltage: float, current: float, sign: int) -> tuple[complex, float]:
    """The power through the AC terminal with the reactive demand, and the valves' AC voltage. A rectifier's sign is 1.

    The firing or extinction angle α is the one that the stored voltage and tap give, brought within its limits as the
    tap changer would. The current commutes until α + μ.
    """
    if not (end["NB"] and end["EBAS"]):
        # PowSyBl writes no bridges, and states a power factor as the one at ANMX with commutation until 60°.
        factor = (math.cos(math.radians(end["ANMX"])) + 0.5) / 2
        return voltage * current * complex(1, math.tan(math.acos(factor))), 0.0
    behind = voltage / end["NB"] + sign * 2 * end["RC"] * current
    needed = (behind + 3 / math.pi * end["XC"] * current) / _BRIDGE
    stored = end["VM"] * end["EBAS"] * end["TR"] / end["TAP"]
    if min(behind, needed, stored, end["NB"]) <= 0:
        raise Unworkable("a converter's voltage is not positive")
    alpha = math.acos(min(needed / stored, 1.0))
    alpha = max(min(alpha, math.radians(end["ANMX"])), math.radians(end["ANMN"]))
    valve_kv = needed / math.cos(alpha)
    ending = math.acos(math.cos(alpha) - math.sqrt(2) * end["XC"] * current / valve_kv)
    tangent = math.tan(alpha)
    if ending - alpha > 1e-6:
        swept = 2 * (ending - alpha) + math.sin(2 * alpha) - math.sin(2 * ending)
        tangent = swept / (math.cos(2 * alpha) - math.cos(2 * ending))
    return end["NB"] * behind * current * complex(1, tangent), valve_kv


def voltage_sourced(line: _Line, ends: list[_Line], base: float) -> Link:
    """The link runs in the direction of its schedule, and its losses are exact there."""
    (start, taken), (end, given) = _fed(line, ends)
    p, loss = -taken + 0.0, -taken - given + 0.0
    if loss < 0 or p < 0:
        raise Unworkable("its set points would have it give more power than it takes")
    is_held = any(each["MODE"] != HOLDS_AC_VOLTAGE for each in ends) or start["TYPE"] == end["TYPE"]
    idle = min(max(_loss(start, 0) + _loss(end, 0), 0.0), loss)

    ranges = [_ranges(start, taken), _ranges(end, given)]
    rate = (loss - idle) / p if p else 0.0
    pmin, pmax = (p, p) if is_held else (0.0, min(ranges[0][2], (ranges[1][2] + idle) / (1 - rate)))
    qmin, qmax = ((ranges[0][k] / base, ranges[1][k] / base) for k in (0, 1))
    q = (min(max(0.0, qmin[0]), qmax[0]), min(max(0.0, qmin[1]), qmax[1]))
    element = tuple(Converter("VSC converter", int(each["row"])) for each in (start, end))
    at = (int(start["bus"]), int(end["bus"]))
    return Link(0, at, p / base, pmin / base, pmax / base, idle / base, rate, q, qmin, qmax, element=element)


def _fed(line: _Line, ends: list[_Line]) -> list[tuple[_Line, float]]:
    """Each converter with the power that it feeds into its bus, the sending one first."""
    holder, setter = sorted(ends, key=lambda end: end["TYPE"])
    if holder["TYPE"] == setter["TYPE"] == HOLDS_POWER:
        # PSS/E does not allow this, but PowSyBl writes it.
        return sorted(((end, end["DCSET"]) for end in ends), key=lambda pair: pair[1])
    if (holder["TYPE"], setter["TYPE"]) != (HOLDS_DC_VOLTAGE, HOLDS_POWER):
        raise Unworkable("it needs one converter of TYPE 1 and one of TYPE 2")
    # The current flows from the holder of the voltage to the setter of the power, whose losses depend on it.
    current = 0.0
    for _ in range(_LOSS_ROUNDS):
        current = _current(setter["DCSET"] + _loss(setter, current), holder["DCSET"], -line["RDC"])
    fed = [(holder, -holder["DCSET"] * current - _loss(holder, current)), (setter, setter["DCSET"])]
    return fed if setter["DCSET"] >= 0 else fed[::-1]


def _loss(end: _Line, current: float) -> float:
    return max(end["ALOSS"] / 1000 + end["BLOSS"] * abs(current), end["MINLOSS"] / 1000)


def _ranges(end: _Line, fed: float) -> tuple[float, float, float]:
    """The least and most reactive power, and the most active: a box within the ratings that holds the schedule."""
    if end["MODE"] != HOLDS_AC_VOLTAGE:
        reactive = fed * math.tan(math.acos(end["ACSET"]))
        return reactive, reactive, abs(fed)
    by_current = math.sqrt(3) * end["BASKV"] * end["IMAX"] / 1000
    rating = min((limit for limit in (end["SMAX"], by_current) if limit > 0), default=math.inf)
    room = math.sqrt(max(rating**2 - fed**2, 0))
    low, high = max(end["MINQ"], -room), min(end["MAXQ"], room)
    if not low <= high or math.inf in (low, -high):
        raise Unworkable("MINQ, MAXQ and its ratings leave a converter no reactive range")
    most = math.sqrt(max(rating**2 - max(low**2, high**2), 0)) if rating < math.inf else rating
    return low, high, max(most, min(abs(fed), rating))
