import re
import subprocess
import sys
from typing import get_args

import pytest

import ropf
from ropf.cli.parser import build_parser
from ropf.options.table import (
    Cuts,
    FlowLimit,
    LimitKind,
    Merge,
    Method,
    Model,
    Objective,
    ParallelTaps,
    Rating,
    SetPointMode,
    SolverName,
)


@pytest.mark.parametrize("command", ["solve", "flow", "bound", "check", "plan", "cliques", "export", "study"])
def test_each_help_has_an_example_that_parses(ropf_command, command):
    ran = ropf_command(f"{command} --help")
    example = re.search(r"example:\n  ropf (.*)", ran.out)[1]
    assert ran.status == 0 and build_parser().parse_args(example.split()).command == command


def test_the_help_offers_the_choices_of_the_library(ropf_command):
    offered = dict(re.findall(r"--([a-z-]+) \{(.*?)\}", ropf_command("solve --help").out))
    choices = {"model": Model, "flow-limit": FlowLimit, "objective": Objective, "method": Method}
    choices |= {"cuts": Cuts, "solver": SolverName, "merge": Merge}
    choices |= {"set-points": SetPointMode, "limits": LimitKind, "parallel-taps": ParallelTaps, "rating": Rating}
    assert offered == {flag: ",".join(get_args(literal)) for flag, literal in choices.items()}


def test_the_version_and_the_help_load_no_numpy():
    script = "import sys, ropf.cli as c; c.main(['--version']); c.main(['-h']); sys.exit('numpy' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.returncode == 0 and ran.stdout.startswith(f"ropf {ropf.__version__}\nusage:")
