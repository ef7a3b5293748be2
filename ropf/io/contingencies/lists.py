"""Turns whatever states a list of outages into contingencies of one network."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ropf.errors import InputError, listing
from ropf.io.contingencies import matpower, powsybl, psse, rows
from ropf.io.contingencies.builder import ContingencyList, ListBuilder
from ropf.io.locate import locate_table
from ropf.io.reading import PathLike, naming, read_text
from ropf.network import Network

_READERS = {".csv": rows.read_csv, ".con": psse.read_con, ".json": powsybl.read_json, ".m": matpower.read_contab}
# What tells a format where the suffix does not, as with a pipe.
_SIGNS = {".json": r"\A\s*+[{\[]", ".con": r"(?im)^[ \t]*+END[ \t]*+$", ".m": r"(?m)^function |define_constants"}


@dataclass(frozen=True)
class ContingencyFile:
    """A list that has been read, but not yet matched with a network."""

    name: str
    text: str

    def stated(self) -> str:
        """What a study's run is named after."""
        return self.text


Contingencies = PathLike | ContingencyFile | Iterable[Mapping[str, Any]]


def contingency_file(path: PathLike) -> ContingencyFile:
    """A file, or a contab of the matpower package by its name."""
    found = locate_table(path)
    return ContingencyFile(os.fspath(found), read_text(found))


def read_contingencies(spec: Contingencies, network: Network) -> ContingencyList:
    """The outages of "n-1", of "branches", of a file, or of dicts with the keys name, kind and at.

    Raises `InputError`, with the lines, for an unknown element and for a statement that is not supported.
    """
    builder = ListBuilder(network)
    if isinstance(spec, str) and spec.lower() in ("n-1", "branches"):
        with naming(spec):
            _single_outages(builder, with_units=spec.lower() == "n-1")
            return builder.finish()
    if isinstance(spec, str | os.PathLike | ContingencyFile):
        file = spec if isinstance(spec, ContingencyFile) else contingency_file(spec)
        if (suffix := Path(file.name).suffix.lower()) not in _READERS:
            suffix = next((suffix for suffix, sign in _SIGNS.items() if re.search(sign, file.text)), ".csv")
        with naming(file.name):
            _READERS[suffix](file.text, builder)
            return builder.finish()
    if isinstance(spec, Mapping) or not isinstance(spec, Iterable):
        raise InputError("contingencies must be 'n-1', 'branches', a file, or a list of dicts with name, kind and at")
    with naming("contingencies"):
        rows.read_rows(spec, builder)
        return builder.finish()


def _single_outages(builder: ListBuilder, with_units: bool) -> None:
    """A three-winding transformer and a tie line are one branch each. A dispatchable load is no unit."""
    catalogue, network = builder.catalogue, builder.catalogue.network
    whole = {k: name for name, branches in catalogue.assemblies.items() for k in branches}
    with builder.at(network.name):
        for k, key in enumerate(catalogue.branches.keys):
            builder.resume(f"branch {whole.get(k, key)}")
            builder.add("branch", [k])
        for k in (~network.generators.is_load).nonzero()[0].tolist() if with_units else ():
            builder.begin(f"gen {catalogue.units.keys[k]}")
            builder.add("gen", [k])
    if network.fused_branches:
        builder.warnings.append(
            f"a branch between fused buses has no outage: {listing('branch', network.fused_branches)}"
        )
