"""`ropf.schedule`: poses a day, searches it, and writes up the schedule."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from ropf.api.advise import given_options
from ropf.api.posing import read_files
from ropf.api.variants import as_python, variants_of
from ropf.api.writeup import stated_options
from ropf.conic.backends import check_solver
from ropf.errors import CaseWarning, InputError
from ropf.io import read_initial_state
from ropf.io.profiles import ProfileSource, read_profile
from ropf.network import Network
from ropf.options import OPTIONS, Options, check_conflicts, checked_keywords, keywords_of, with_defaults
from ropf.problem.day.definition import Day
from ropf.problem.day.posing import LIMITS, DayChoices, pose_day
from ropf.problem.settings import Settings
from ropf.problem.variants import GenMoves, Variant
from ropf.results.result import Ending, Status, finite, is_within_gap, relative_gap
from ropf.results.schedule.audit import as_networks
from ropf.results.schedule.result import Schedule
from ropf.results.schedule.tables import tabulate_day
from ropf.results.table import Table
from ropf.results.wording import is_least_violation
from ropf.scheduling.checkpoint import DayCheckpoint
from ropf.scheduling.driver import DaySearch
from ropf.scheduling.period import PeriodSolver
from ropf.search.run import Environment

# A point may miss its limits by the tolerance, and so cost less than the exact optimum, but hardly by this share.
_SLIP = 1e-4


def schedule(
    networks: Network | Iterable[Network],
    *variants: Variant,
    profile: ProfileSource | None = None,
    periods: tuple[int, int] | None = None,
    hours: float | None = None,
    max_moves_each: int | None = None,
    max_step: int | None = None,
    **options: Any,
) -> Schedule:
    """A timetable for the shunts and taps over many periods, under one budget of moves, with a proved gap.

    It has the defaults of `advise`, except that set points are held, moves are unlimited and the time limit is 300 s.
    A move is a device that stands elsewhere than in the period before, and `max_moves` counts those of the whole day.

    Args:
        networks: One for each period, from `read_case`; or a single one, with a profile.
        variants: `MaxMoves`, `GenMoves` or `FixedShunts`.
        profile: A CSV file, MATPOWER's scenarios, or a mapping or DataFrame with the columns of such a CSV file.
        periods: The first and the last of the profile's periods to take, counted from 1.
        hours: How long each period lasts. By default as the profile's times say, or else one hour.
        max_moves_each: The most moves of one device.
        max_step: The most positions of one move.
        options: The keywords of `advise`. `progress` also gets `periods_done` of `periods`, for the work in hand.

    Raises:
        InputError: If an argument, a file or the installation is at fault.
    """
    of_day = checked_keywords(locals(), "day")
    chosen = with_defaults("schedule", given_options(variants, options) | of_day)
    return solve_day(as_networks(networks), chosen)


def pose_schedule(networks: Sequence[Network], options: Options) -> Day:
    """From options by their names, with their defaults."""
    if refused := [name for name in options if name in OPTIONS and "schedule" in OPTIONS[name].not_for]:
        raise InputError(f"a schedule does not take {as_python(refused[0])}")
    check_conflicts(options, as_python)
    if "periods" in options and "profile" not in options:
        raise InputError("periods chooses among those of a profile, and there is none")
    plans = variants_of({"plan": options["plan"]} if "plan" in options else {})
    plans, model = read_files(plans, checked_keywords(keywords_of(options), "model"))
    rows = (int(options["periods"][0]), int(options["periods"][1])) if "periods" in options else None
    profile = read_profile(options["profile"], networks[0], rows) if "profile" in options and networks else None
    count, outages = len(profile.labels if profile else networks), model.pop("contingencies", None)
    if (initial := options.get("initial")) == "relaxed":
        raise InputError("a schedule begins where the first case has its devices, or at a state from a file")
    choices = DayChoices(
        model,
        {name: options.get(name) for name in LIMITS},
        next((plan for plan in plans if isinstance(plan, GenMoves)), None),
        "fixed_shunts" in options,
        initial if initial is None or isinstance(initial, Mapping) else read_initial_state(initial),
        [] if outages is None else [outages] * count,
    )
    day = pose_day(networks, profile, choices, [float(options["hours"])] * count if "hours" in options else ())
    for message in day.warnings:
        if not any(message.endswith(own) for network in networks for own in network.warnings):
            warnings.warn(message, CaseWarning, stacklevel=4)
    return day


def solve_day(networks: Sequence[Network], options: Options, on_posed: Any = lambda _: None) -> Schedule:
    """`on_posed` is shown the day before the search begins."""
    keywords = keywords_of(options)
    settings = Settings.of(keywords)
    check_solver(settings.solver, keywords.get("solver_parameters"))
    given = {name: keywords.get(name) for name in ("progress", "stop", "executor")}
    with Environment(settings, **given) as environment:
        on_posed(day := pose_schedule(networks, options))
        checkpoint = DayCheckpoint(keywords["checkpoint"], day) if "checkpoint" in keywords else None
        search = DaySearch(day, environment, checkpoint)
        search.run()
        return _write_up(search, environment, networks)


def _write_up(search: DaySearch, environment: Environment, networks: Sequence[Network]) -> Schedule:
    day, prover, best, clock = search.day, search.prover, search.incumbent.solution, environment.clock
    is_over, points = search.crew.is_over(), [own.point for own in best.outcomes if own] if best else None
    calls = {k: (points[k] if points else None,) for k in range(len(day.periods))}
    figures = search.crew.each("write-up", PeriodSolver.figures, calls, is_needed=True)
    for fault in (fault for k in calls for fault in figures[k]["faults"][:1]):
        environment.notices.add(f"the verifier does not confirm the outages, so ropf is at fault: {fault}")
    timetable = best.timetable if best else day.rules.left_alone()
    fields = tabulate_day(day, timetable, points, [figures[k] for k in calls])
    objective, bound = fields.get("objective"), prover.objective.bound
    if objective is not None and bound > objective + _SLIP * max(abs(objective), search.incumbent.size):
        bound = -math.inf
        environment.notices.add("the proved bound lies above a verified schedule, so it is withheld: ropf is at fault")
    is_infeasible = best is None and math.inf in (bound, prover.violation.bound)
    lower_bound = finite(bound if objective is None else min(bound, objective))
    least = environment.settings.gap * search.incumbent.least_size * float(day.hours.sum())
    left_out = list(dict.fromkeys(own for network in networks for own in network.left_out))
    result = Schedule(
        status="infeasible" if is_infeasible else "feasible" if best else "unknown",
        lower_bound=lower_bound,
        gap=relative_gap(objective, lower_bound),
        violation_bound=min(prover.violation.bound, fields["violation"]) if best else None,
        nodes=prover.nodes,
        seconds=clock.seconds(),
        ending="finished",
        gave_up=None,
        case={"name": " to ".join(dict.fromkeys((networks[0].name, networks[-1].name))), **networks[0].read_with}
        | {"fingerprints": [period.fingerprint for period in day.periods]}
        | ({"left_out": left_out} if left_out else {}),
        problem=dict(day.statement),
        options=stated_options(environment.settings, least),
        warnings=(*day.warnings, *environment.notices.messages),
        history=Table(map(asdict, search.history)),
        rules=Table(environment.statistics.rows()),
        **fields,
    )
    if is_infeasible or (best and is_within_gap(objective, lower_bound, result.options) and is_least_violation(result)):
        status: Status = "infeasible" if is_infeasible else "optimal"
        return replace(result, status=status)
    ending: Ending = clock.interruption() if is_over else "finished"
    why = prover.objective.gave_up or prover.violation.gave_up
    if not (why or is_over):
        ending, why = "time_limit", "the proof of the least violation took its whole share of the time limit"
    return replace(result, ending=ending, gave_up=why)
