"""Every option, in the order of the help."""

from functools import partial
from typing import Literal, get_args

from ropf.options.kinds import (
    Choice,
    ChoiceOrFactor,
    Count,
    InputFile,
    Keys,
    Kind,
    Number,
    Numbers,
    OutputFile,
    Parameters,
    Switch,
    Text,
)
from ropf.options.record import Need, Option

Model = Literal["matpower", "paper"]
FlowLimit = Literal["mva", "current", "none"]
Objective = Literal["cost", "generation", "losses"]
SetPointMode = Literal["free", "held", "counted"]
LimitKind = Literal["hard", "soft"]
ParallelTaps = Literal["together", "apart"]
Rating = Literal["a", "b", "c"]
Method = Literal["bnb", "paper", "rounding", "local"]
Cuts = Literal["auto", "none"]
SolverName = Literal["native", "mosek", "clarabel"]
Merge = Literal["auto", "none", "molzahn", "sliwak"]

STUDY_FILE = "study file"
_SOLVING = ("solve", STUDY_FILE)
_BOUNDING = (*_SOLVING, "bound")
_POSING = (*_BOUNDING, "export")
_SCHEDULE = ("schedule",)

# Far above any machine or cluster in use, and far below the number of threads that exhausts a system.
_WORKERS = Count(least=1, most=4096)
# Voltage limits above this are in kV or per cent.
_MOST_PER_UNIT = 10.0

_NEEDS_BNB = Need("the method 'bnb'", lambda o: o["method"] == "bnb", is_strict=True)
_NEEDS_OUTAGES = Need("{contingencies}", lambda o: o["contingencies"] is not None)
_A_RELAXATION = "a relaxation, and {method} local has none"

_reading = partial(Option, group="reading the case", target="reading", commands=(*_POSING, "flow"))
_model = partial(Option, group="model", target="model", commands=_POSING)
_devices = partial(Option, group="devices", target="model", commands=_POSING)
_variant = partial(Option, group="what may move", target="variant", commands=_POSING)
_rule = partial(Option, group="an operator's rules", target="model", commands=_POSING)
_outages = partial(Option, group="outages", target="model", commands=(*_SOLVING, "flow"))
_day = partial(Option, group="a day", target="day", commands=("schedule",))
_search = partial(Option, group="search", target="settings", commands=_SOLVING)
_relaxation = partial(Option, group="relaxation", target="settings", commands=_BOUNDING)
_output = partial(Option, group="output", target="command", commands=("solve",))
_study = partial(Option, group="study", target="command", commands=(STUDY_FILE,))
_python = partial(Option, group="Python only", target="solve", commands=())

_RECORDS = (
    _reading(
        "voltage_limits",
        InputFile(
            reader="ropf.io.limits:limit_rows",
            otherwise=Numbers(
                "LO:HI",
                "LO:HI in per unit with the lower one first, such as 0.95:1.05",
                lambda low, high: 0 <= low <= high and 0 < high <= _MOST_PER_UNIT,
            ),
        ),
        "LO:HI: per-unit limits for the buses to which the file gives none, such as 0.95:1.05; FILE: limits that "
        "replace the case's, a CSV file with the columns at,vmin,vmax, by bus or by nominal voltage such as 400kV",
        file_target="model",
    ),
    _reading("dc_lines", Switch(), "include a MATPOWER case's DC lines", default=False),
    _model(
        "model",
        Choice(*get_args(Model)),
        "matpower: units, costs and limits as the file states them; paper: units merged per bus, linear costs, "
        "current limits and no angle limits",
        default="matpower",
        commands=(*_POSING, "plan"),
        not_for=_SCHEDULE,
    ),
    _model(
        "flow_limit",
        Choice(*get_args(FlowLimit)),
        "what a branch's rating limits",
        unset="what the file's format means, or current in the paper's model",
        commands=(*_POSING, "flow"),
    ),
    _model(
        "ignore_reactive_limits",
        Switch(),
        "units hold their set points, whatever reactive power that takes",
        target="command",
        commands=("flow",),
        default=False,
    ),
    _model(
        "objective",
        Choice(*get_args(Objective)),
        "minimise the file's costs, the total active output in MW, or the losses in MW",
        default="cost",
        defaults={"advise": "losses"},
    ),
    _devices(
        "taps",
        Switch(),
        "the ratio tap changers that the case declares may move",
        default=False,
        defaults={"advise": True},
    ),
    _devices(
        "tap_range",
        Numbers(
            "LO:HI:STEP",
            "LO:HI:STEP with 0 < LO <= HI and a positive step, such as 0.9:1.1:0.0125",
            lambda low, high, step: 0 < low <= high and step > 0,
        ),
        "for a case that declares no tap changer: every transformer without a phase shift may move over these ratios, "
        "such as 0.9:1.1:0.0125",
    ),
    _devices(
        "devices",
        InputFile(reader="ropf.io.devices:device_rows"),
        "tap changers and stepped shunt banks: a CSV file with the columns kind,at,low,high,step,now, and "
        "optionally the price of a move",
    ),
    _variant(
        "max_shunts",
        Count("K"),
        "at most K shunts inject anything",
        off="none",
        conflicts=("max_moves", "fixed_shunts"),
        not_for=_SCHEDULE,
    ),
    _variant(
        "max_moves",
        Count("K"),
        "at most K devices leave their initial position; in a schedule, at most K moves in the whole day",
        defaults={"advise": 5, "schedule": None},
        off="none",
        # With fixed shunts, only taps, set points and branches can make moves.
        conflicts=("fixed_shunts",),
        unless=("taps", "tap_range", "devices", "set_points", "switch_branches"),
    ),
    _variant(
        "initial",
        InputFile(words=("relaxed",), reader="ropf.io:read_initial_state"),
        "the state from which moves count: a CSV file with the columns bus,on (other shunts are as in the case), or "
        "'relaxed' to round the continuous problem's solution",
        needs=Need("{max_moves}", lambda o: o["max_moves"] is not None),
    ),
    _variant("fixed_shunts", Switch(), "every shunt stays as the case has it; taps may still move", default=False),
    _variant(
        "switchable",
        Keys("BUS,BUS,...|reactive", "a list of buses, or 'reactive'", words=("reactive",)),
        "only the shunts at these buses can be switched, and only they count towards K; 'reactive' leaves alone the "
        "shunts that have only conductance, which are loads",
        target="model",
        defaults={"advise": "reactive"},
        off="all",
        conflicts=("fixed_shunts",),
    ),
    _variant(
        "plan",
        InputFile(words=("case",), reader="ropf.io:read_plan"),
        "all units move up together or down together from this plan: a CSV file with the columns gen,p_mw or "
        "bus,p_mw, or 'case' for the case's own output",
        defaults={"advise": "case"},
        off="none",
    ),
    _rule(
        "set_points",
        Choice(*get_args(SetPointMode)),
        "free: any voltage, and the solved one becomes the set point; held: the file's own, as in a power flow; "
        "counted: held, but each bus whose set point changes is one move",
        default="free",
        defaults={"advise": "counted", "schedule": "held"},
    ),
    _rule(
        "set_point_range",
        Number("PU", "a voltage in per unit, from 0 to below 1, such as 0.03", lambda reach: 0 <= reach < 1),
        "no set point moves further than this",
        defaults={"advise": 0.03},
        unset="no limit",
        off="none",
    ),
    _rule(
        "voltage_margin",
        Number("PU", "a voltage in per unit, from 0 to below 0.5, such as 0.01", lambda margin: 0 <= margin < 0.5),
        "no bus comes closer to a limit than this, or than it is as operated; one beyond a limit need only come back",
        default=0.0,
        defaults={"advise": 0.01},
    ),
    _rule(
        "reactive_margin",
        Number("SHARE", "a share of the range, from 0 to below 0.5, such as 0.1", lambda share: 0 <= share < 0.5),
        "the same for each regulating unit, as a share of its reactive range; above 0, no unit newly reaches a limit",
        default=0.0,
    ),
    _rule(
        "limits",
        Choice(*get_args(LimitKind)),
        "soft: the least violation of the limits on voltages and flows comes first, and then the objective",
        default="hard",
        defaults={"advise": "soft"},
    ),
    _rule(
        "parallel_taps",
        Choice(*get_args(ParallelTaps)),
        "together: parallel transformers take the same steps, and each is still a move",
        default="apart",
        defaults={"advise": "together"},
    ),
    _rule(
        "switch_branches",
        Keys(metavar="all|ID,ID,...", expected="'all' or a list of branches' ids", words=("all",)),
        "these branches may open, or close if they are out of service; all: every one in service",
    ),
    _rule(
        "move_price",
        Number(),
        "each move costs this much, in the objective's units; a price in the devices file goes before it",
        default=0.0,
    ),
    _rule(
        "area",
        Keys("A,B,...", "a list of areas, zones or countries"),
        "only what lies in these areas, zones or countries may move; zone:7 names the kind too",
        unset="everywhere",
    ),
    _rule(
        "lock",
        Keys(),
        "these shunts, branches and units may not move; shunt:5, tap:5, branch:5 and gen:5 name the kind too",
    ),
    _rule(
        "rating",
        Choice(*get_args(Rating)),
        "which of the branches' ratings holds",
        default="a",
        commands=(*_POSING, "flow"),
    ),
    _outages(
        "contingencies",
        InputFile(words=("n-1", "branches"), reader="ropf.io.contingencies:contingency_file"),
        "n-1: every branch and unit; branches: every branch; or a list: a CSV file with the columns name,kind,at, a "
        "PSS/E .con file, PowSyBl's JSON or a MATPOWER contab",
        off="none",
    ),
    _outages(
        "emergency_voltage",
        Number("PU", "a voltage in per unit, from 0 to below 1, such as 0.05", lambda wider: 0 <= wider < 1),
        "after an outage the voltage limits are this much wider",
        unset="the file's emergency limits, or else its normal ones",
        needs=_NEEDS_OUTAGES,
    ),
    _outages(
        "emergency_rating",
        ChoiceOrFactor("a", "b", "c"),
        "the rating after an outage, or a factor on the normal one",
        unset="the file's highest",
        needs=_NEEDS_OUTAGES,
    ),
    _day(
        "profile",
        InputFile(),
        "the periods of a single case: a CSV file with a row for each, and the columns load, load:AREA, p:BUS, q:BUS "
        "or gen:ID after its time; or MATPOWER's scenarios, such as scenarios_ACTIVSg200",
    ),
    _day(
        "periods",
        Numbers(
            "FIRST:LAST",
            "FIRST:LAST, two whole numbers from 1 on, such as 1:24",
            lambda first, last: 1 <= first <= last and first % 1 == last % 1 == 0,
        ),
        "only these periods of the profile, counted from 1",
        unset="all",
        needs=Need("{profile}", lambda o: o["profile"] is not None),
    ),
    _day(
        "hours",
        Number("H", "a positive number of hours, such as 0.25", lambda hours: hours > 0),
        "how long each period lasts",
        unset="as the profile's times say, or else 1",
    ),
    _day("max_moves_each", Count("K"), "no device moves more than K times in the day", unset="no limit"),
    _day("max_step", Count("N", least=1), "no move goes further than N positions", unset="no limit"),
    _search(
        "method",
        Choice(*get_args(Method)),
        "bnb: complete branch and bound; paper: the published search, which fixes shunts by thresholds; rounding: "
        "round the relaxation once; local: the local solver's three-step heuristic",
        default="bnb",
        not_for=_SCHEDULE,
    ),
    _search(
        "gap",
        Number("GAP", "a fraction, 0 or more, such as 1e-4 for one part in ten thousand"),
        "end once (objective - bound) / |objective| is this small",
        default=1e-4,
    ),
    _search(
        "time_limit",
        Number("S", "a positive number of seconds", lambda seconds: seconds > 0),
        "end after S seconds with the best result so far",
        commands=_BOUNDING,
        defaults={"advise": 60.0, "schedule": 300.0},
        unset="no limit",
        off="none",
    ),
    _search(
        "threads",
        _WORKERS,
        "how many processors to use; on a cluster, how many nodes run at once",
        commands=(*_BOUNDING, "flow"),
        defaults={STUDY_FILE: 1},
        unset="all",
    ),
    _search(
        "least_k",
        Switch(),
        "raise the limit K on shunts or on moves to the least at which a solution is found",
        target="command",
        default=False,
        not_for=_SCHEDULE,
        conflicts=("checkpoint",),
        needs=Need(
            "{max_shunts} or {max_moves} to start from",
            lambda o: o["max_shunts"] is not None or o["max_moves"] is not None,
        ),
    ),
    _search(
        "scheduler",
        Text("ADDRESS"),
        "send the work to the Dask cluster at this address, such as tcp://127.0.0.1:8786 (needs the 'dask' extra "
        "here, and ropf on every worker)",
        target="command",
        commands=("solve", "study", "flow"),
        needs=_NEEDS_BNB,
    ),
    _relaxation(
        "cuts",
        Choice(*get_args(Cuts)),
        "auto: tighten the relaxation where that pays; none: leave it as it is",
        default="auto",
        needs=Need("{method} bnb", lambda o: o["method"] == "bnb" or o["cuts"] == "none"),
    ),
    _relaxation(
        "solver",
        Choice(*get_args(SolverName)),
        "the conic solver; the others than the native one need their extra, and MOSEK a licence",
        commands=(*_BOUNDING, "cliques"),
        default="native",
        needs=Need(_A_RELAXATION, lambda o: o["method"] != "local" or o["solver"] == "native"),
    ),
    _relaxation(
        "solver_parameter",
        Parameters(),
        "one of MOSEK's or Clarabel's own parameters, such as max_iter=50; the flag can be repeated",
        keyword="solver_parameters",
        needs=Need("{solver} mosek or clarabel", lambda o: o["solver"] != "native"),
    ),
    _relaxation(
        "merge",
        Choice(*get_args(Merge)),
        "the rule for merging cliques; auto is whatever suits the solver",
        commands=(*_POSING, "cliques"),
        default="auto",
        needs=Need(_A_RELAXATION, lambda o: o["method"] != "local" or o["merge"] == "auto"),
    ),
    _relaxation(
        "k_max",
        Count(),
        "for the merging rule sliwak: how many merges after the first use its cost model",
        commands=(*_POSING, "cliques"),
        default=1,
        needs=Need(
            "{merge} sliwak", lambda o: o["merge"] == "sliwak" or (o["merge"], o["solver"]) == ("auto", "mosek")
        ),
    ),
    _relaxation(
        "direction",
        Choice("down", "up"),
        "the way that the units move from a plan, which has one relaxation for each",
        target="command",
        commands=("export",),
        needs=Need("{plan}", lambda o: o["plan"] is not None),
    ),
    _output(
        "json",
        OutputFile(),
        "the result as JSON; 'ropf check' can verify a solve's solution from it",
        commands=("solve", "bound", "flow"),
    ),
    _output(
        "save_case",
        OutputFile(),
        "the case in its solved state, in its own format or as MATPOWER .m or .mat, by the suffix",
        commands=("solve", "flow"),
        not_for=_SCHEDULE,
    ),
    _output("save_cases", Text("DIR"), "each period's case in its solved state, in its own format", commands=_SCHEDULE),
    _output(
        "timetable",
        OutputFile(),
        "the actions as a CSV file",
        commands=_SCHEDULE,
        unset="NAME-timetable.csv beside a report NAME.html",
    ),
    _output("report", OutputFile(), "one HTML page with charts, which needs no network"),
    _output(
        "checkpoint",
        OutputFile(),
        "save the search to this file as it goes, and resume it if the file exists",
        target="solve",
        needs=_NEEDS_BNB,
    ),
    _output("verbose", Switch(), "print the solver's log on standard error", target="settings", default=False),
    _study(
        "command",
        Choice("solve", "advise"),
        "the command whose defaults the run has",
        default="solve",
    ),
    _study("load_scale", Number(), "multiplies every active and reactive load", default=1.0),
    _study(
        "workers",
        _WORKERS,
        "how many runs go on at once",
        commands=("study",),
        unset="as many as fill the processors, or the cluster",
    ),
    _python(
        "known",
        Kind(),
        "an earlier result, whose point must be feasible here, or shunt states by bus to try first",
        not_for=_SCHEDULE,
    ),
    _python("executor", Kind(), "runs the nodes after the root, in place of local processes", needs=_NEEDS_BNB),
    _python("progress", Kind(), "called in the caller's thread whenever there is news, and every so often without any"),
    _python("stop", Kind(), "an event: set it from any thread, or from `progress`, to get the best result so far"),
)

OPTIONS = {option.name: option for option in _RECORDS}
