"""The file formats, chosen by extension."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ropf.conic import ConicProgram
from ropf.conic.foreign.cbf import cbf_text
from ropf.conic.foreign.mosek_task import MosekTask, mosek_package
from ropf.conic.foreign.sdpa import sdpa_text
from ropf.errors import InputError, require
from ropf.export.pyomo_model import minlp
from ropf.io import check_writable, replacing, write_atomically
from ropf.problem.definition import Problem

Content = Literal["relaxation", "minlp"]


@dataclass(frozen=True)
class Format:
    """What a kind of file holds, and the extra that writing it needs. An extra is named after its package."""

    holds: Content
    extra: str | None


FORMATS = {
    ".task": Format("relaxation", "mosek"),
    ".ptf": Format("relaxation", "mosek"),
    ".cbf": Format("relaxation", None),
    ".dat-s": Format("relaxation", None),
    ".nl": Format("minlp", "pyomo"),
}
_TEXT_WRITERS = {".cbf": cbf_text, ".dat-s": sdpa_text}


def check_format(path: str | os.PathLike[str]) -> Format:
    """The format of this path. Raises `InputError` if it is unknown, lacks its extra or cannot be written."""
    suffix = Path(path).suffix
    if suffix not in FORMATS:
        raise InputError(f"cannot export to {path}: the extension must be one of {', '.join(FORMATS)}")
    if extra := FORMATS[suffix].extra:
        require(extra, extra, f"writing a {suffix} file")
    check_writable(path)
    return FORMATS[suffix]


def write_relaxation(program: ConicProgram, path: str | os.PathLike[str]) -> None:
    """Write a conic program. The file's optimal value is the program's, with its constant term."""
    _expect(path, "relaxation")
    if writer := _TEXT_WRITERS.get(Path(path).suffix):
        write_atomically(path, writer(program))
        return
    with MosekTask(program).task as task, replacing(path) as temporary:
        try:
            task.writedata(str(temporary))
        except mosek_package().Error as error:
            raise InputError(f"cannot write {path}: {error}") from error


def write_minlp(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write the nonconvex problem in AMPL's format, with the names of its components as comments."""
    _expect(path, "minlp")
    model, writer = (
        minlp(problem),
        require("pyomo.repn.plugins.nl_writer", "pyomo", "writing a .nl file").NLWriter(),
    )
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        # Presolve would remove variables, whose values a solver's answer would then lack.
        writer.write(model, file, symbolic_solver_labels=True, linear_presolve=False, scale_model=False)


def _expect(path: str | os.PathLike[str], content: Content) -> None:
    if check_format(path).holds != content:
        suffixes = ", ".join(suffix for suffix, kind in FORMATS.items() if kind.holds == content)
        raise InputError(f"cannot write the {content} to {path}: the extension must be one of {suffixes}")
