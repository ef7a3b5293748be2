"""The commands that search nothing: `check`, `plan`, `cliques` and `export`."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ropf
from ropf.api.variants import variants_of
from ropf.cli.console import FOUND, NOT_FOUND, Console
from ropf.cli.paths import check_outputs
from ropf.errors import InputError
from ropf.io import read_text, write_csv
from ropf.options import as_flag, keywords_of, reading_of


def check(flags: dict[str, Any], console: Console) -> int:
    result = _stored(flags["result"])
    networks = [ropf.read_case(case, **reading_of(result.case)) for case in flags["case"]]
    if isinstance(result, ropf.Result) and len(networks) > 1:
        raise InputError(f"{flags['result']} is for one case, and {len(networks)} are given")
    name = " to ".join(dict.fromkeys((networks[0].name, networks[-1].name)))
    if findings := ropf.check(networks[0] if len(networks) == 1 else networks, result):
        console.result("\n  ".join([f"{flags['result']} does not hold for {name}:", *findings]))
        return NOT_FOUND
    checked = (
        f"its status is {result.status}, so it has no solution to verify"
        if result.objective is None
        else f"its solution is feasible, and has the objective {result.objective:.10g}"
    )
    console.result(f"{flags['result']} holds for {name}: {checked}")
    return FOUND


def _stored(path: str) -> "ropf.Result | ropf.Schedule":
    text = read_text(path)
    try:
        content = json.loads(text)
        is_schedule = isinstance(content, dict) and content.get("kind") == "schedule"
        return ropf.Schedule.from_dict(content) if is_schedule else ropf.Result.from_dict(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path} as a result: {error}") from None


def plan(flags: dict[str, Any], console: Console) -> int:
    check_outputs(flags)
    drawn = ropf.random_plan(ropf.read_case(flags["case"]), flags["seed"], **keywords_of(flags))
    assert isinstance(drawn.plan, Mapping)
    write_csv(flags["out"], (drawn.by, "p_mw"), drawn.plan.items())
    console.note(f"wrote {flags['out']}: {len(drawn.plan)} units, {sum(drawn.plan.values()):.6g} MW in all")
    return FOUND


def cliques(flags: dict[str, Any], console: Console) -> int:
    from ropf.chordal import FrontCost
    from ropf.cli.compiling import compile_notice
    from ropf.conic.backends import cost_model
    from ropf.problem.formulation import Formulation
    from ropf.problem.posing import pose

    network, solver = ropf.read_case(flags["case"]), flags.get("solver", "native")
    # Costs play no part in the cliques, so a case whose costs are refused can still be shown.
    with compile_notice(console):
        tree = ropf.Relaxation(network, objective="generation", **keywords_of(flags)).clique_tree
    cost = cost_model(solver, len(Formulation(pose(network, objective="generation")).rows))
    work = f"{cost.seconds(tree):.2g} s an iteration, estimated for the solver '{solver}'"
    lines = [
        network.name,
        f"  network     {len(network.buses)} buses, {len(network.branches)} branches",
        f"  cliques     {len(tree)}, of mean size {tree.sizes.mean():.1f} and largest {tree.sizes.max()}",
        f"  edges       {tree.fill} in the chordal extension",
        f"  links       {tree.links}",
        f"  work        {work}",
    ]
    if solver == "native":
        lines.append(f"              {FrontCost().flops(tree) / 1e6:.4g} MFlop a factorisation")
    lines.append("   size  cliques")
    lines += [f"  {size:5d}{many:9d}" for size, many in sorted(Counter(tree.sizes.tolist()).items())]
    console.result("\n".join(lines))
    return FOUND


def export(flags: dict[str, Any], console: Console) -> int:
    from ropf.cli.compiling import compile_notice
    from ropf.export import check_format

    path = flags["out"]
    if check_format(path).holds == "minlp":
        for key in filter(flags.__contains__, ("direction", "merge", "k_max")):
            raise InputError(f"{as_flag(key)} belongs to the relaxation, so it does nothing for an .nl file")
    elif "plan" in flags and "direction" not in flags:
        raise InputError(f"a {Path(path).suffix} file holds one direction of --plan: add --direction down or up")
    check_outputs(flags)
    network = ropf.read_case(flags["case"], **reading_of(flags))
    with compile_notice(console):
        ropf.write_problem(
            network, *variants_of(flags), path=path, direction=flags.get("direction"), **keywords_of(flags)
        )
    console.note(f"wrote {path}")
    return FOUND
