"""The commands and their help. A flag that is not given is absent, so that defaults live in the library."""

import argparse
from typing import Any, NoReturn

from ropf import __version__
from ropf.cli import flags, values
from ropf.cli.console import BAD_INPUT

_STUDY_FILE = """\
A study file lists values, and every combination of them is one run:

  cases = ["case118", "grids/winter.m"]   # paths are relative to this file
  max_shunts = [2, 4, 8]
  load_scale = [0.9, 1.0]                 # multiplies every Pd and Qd
  time_limit = 60                         # one value needs no list

The other keys are flags of 'ropf solve', with underscores: model, flow_limit,
objective, taps, tap_range, devices, max_moves, initial, fixed_shunts,
switchable, plan, voltage_limits, dc_lines, method, gap, least_k, threads
(default: 1), cuts, solver, solver_parameter, merge, k_max.

DIR gets runs/*.json, summary.csv and report.html. The same command resumes a
study: it skips each finished run whose inputs have not changed."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            **options,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"ropf: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ropf",
        description="Reactive optimal power flow with a proved gap: chooses shunts, taps\n"
        "and the dispatch, and says how far from the global optimum they can be.",
        epilog="example:\n  ropf solve case118 --max-shunts 4\n\n'ropf COMMAND --help' describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"ropf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True, title="commands")
    for add in (_solve, _bound, _check, _plan, _cliques, _export, _study):
        add(commands)
    return parser


def _command(commands: Any, usage: str, summary: str, details: str, example: str, statuses: str) -> Any:
    name = usage.split()[0]
    return commands.add_parser(
        name,
        prog=f"ropf {name}",
        usage=f"ropf {usage}",
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.\n\n{details}",
        epilog=f"example:\n  ropf {name} {example}\n\nexit status:\n  {statuses}; 2 bad input",
    )


def _solve(commands: Any) -> None:
    parser = _command(
        commands,
        "solve CASE [options]",
        "find device positions and a dispatch, with a proved gap",
        "Ctrl-C or SIGTERM ends the search, and prints and writes the best result so far.",
        "case118 --max-shunts 4 --time-limit 60 --json result.json",
        "0 a solution was found; 1 infeasible, or nothing found",
    )
    flags.add_case(parser)
    flags.add_problem(parser)
    search = parser.add_argument_group("search")
    search.add_argument(
        "--method",
        choices=("bnb", "paper", "rounding", "local"),
        help="bnb (default): complete branch and bound; paper: the published search, which fixes shunts by "
        "thresholds; rounding: round the relaxation once; local: the local solver's three-step heuristic",
    )
    search.add_argument(
        "--gap",
        type=values.gap,
        help="end once (objective - bound) / |objective| is this small (default: 1e-4)",
    )
    flags.add_limits(search)
    search.add_argument(
        "--least-k",
        action="store_true",
        help="raise the K of --max-shunts or --max-moves to the least at which a solution is found",
    )
    flags.add_scheduler(search, "the search's nodes, --threads at a time or one for each worker thread,")
    flags.add_relaxation(parser)
    output = parser.add_argument_group("output files")
    output.add_argument("--json", metavar="FILE", help="the whole result, which 'ropf check' can verify")
    output.add_argument(
        "--save-case",
        metavar="FILE",
        help="the case in its solved state, in its own format or as MATPOWER .m or .mat, by the suffix",
    )
    output.add_argument("--report", metavar="FILE", help="one HTML page with charts, which needs no network")
    output.add_argument(
        "--checkpoint", metavar="FILE", help="save the search here as it goes, and resume it if FILE exists"
    )


def _bound(commands: Any) -> None:
    parser = _command(
        commands,
        "bound CASE [options]",
        "compute the root relaxation's certified lower bound",
        "The bound holds even if a time limit or Ctrl-C ends the solve early.",
        "case118 --max-shunts 4 --cuts none",
        "0 a bound was found; 1 infeasible, or no bound",
    )
    flags.add_case(parser)
    flags.add_limits(parser)
    parser.add_argument("--json", metavar="FILE", help="write the status, bound, iterations and seconds")
    flags.add_problem(parser)
    flags.add_relaxation(parser)


def _check(commands: Any) -> None:
    parser = _command(
        commands,
        "check CASE RESULT.json",
        "verify a stored result against its case",
        "Every equation and limit, the objective, the gap and the tables are recomputed.\n"
        "The result states its own model and variant. The proof of its bound is not\n"
        "stored, so the bound is only compared with the objective.",
        "case118 result.json",
        "0 the result holds; 1 it does not",
    )
    flags.add_case(parser)
    parser.add_argument("result", metavar="RESULT.json", help="from 'ropf solve --json', or a study's run")


def _plan(commands: Any) -> None:
    parser = _command(
        commands,
        "plan CASE --seed N --out FILE [--model MODEL]",
        "draw a random generation plan for --plan",
        "Outputs are drawn uniformly within their limits, then raised until they cover\n"
        "the load and 2% for losses. The columns are gen,p_mw, or bus,p_mw with\n"
        "--model paper.",
        "case118 --seed 1 --out plan.csv",
        "0 written",
    )
    flags.add_case(parser)
    parser.add_argument(
        "--seed", type=values.count, required=True, metavar="N", help="the same seed gives the same plan"
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="the CSV file to write")
    flags.add_model(parser)


def _cliques(commands: Any) -> None:
    parser = _command(
        commands,
        "cliques CASE [options]",
        "show the cliques on which the relaxation is stated",
        "Gives their number and sizes in buses, the equalities that would link them as\n"
        "separate real blocks, and the estimated work of one interior-point iteration.",
        "case118 --merge molzahn",
        "0 shown",
    )
    flags.add_case(parser)
    flags.add_solver(parser)
    flags.add_merge(parser)


def _export(commands: Any) -> None:
    parser = _command(
        commands,
        "export CASE --out FILE [options]",
        "write the problem for another solver",
        "The extension chooses the format:\n"
        "  .cbf, .dat-s   the root relaxation, as CBF or SDPA\n"
        "  .task, .ptf    the root relaxation, for MOSEK (needs the 'mosek' extra)\n"
        "  .nl            the nonconvex mixed-integer problem (needs the 'pyomo' extra)",
        "case118 --max-shunts 4 --out case118.cbf",
        "0 written",
    )
    flags.add_case(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="the file to write")
    flags.add_problem(parser)
    relaxation = parser.add_argument_group("relaxation (not for .nl)")
    relaxation.add_argument(
        "--direction",
        choices=("down", "up"),
        help="needed with --plan, which has one relaxation for each way that the units can move",
    )
    flags.add_merge(relaxation)


def _study(commands: Any) -> None:
    parser = _command(
        commands,
        "study STUDY.toml --out DIR [options]",
        "solve every combination of cases and options in a file",
        _STUDY_FILE,
        "study.toml --out results",
        "0 all runs ended, some with a solution; 1 a run failed or is pending, or\n  none has a solution",
    )
    parser.add_argument("study", metavar="STUDY.toml", help="the study file")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--workers",
        type=values.workers,
        metavar="N",
        help="how many runs go on at once (default: as many as fill the processors, or the cluster)",
    )
    flags.add_scheduler(parser, "the runs")
