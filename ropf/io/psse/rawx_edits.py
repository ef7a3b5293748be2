"""Puts changes to the lines that stand for a RAWX file into its cells. The rest of its text stays as it is."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ropf.io.json_spans import Patch
from ropf.io.psse.layouts import VERSIONS, layout
from ropf.io.psse.rawx import RawxLines, columns_of, folded


def edited(
    text: str, source: RawxLines, changes: Mapping[int, Mapping[int, str]], shunts: Sequence[Mapping[str, Any]]
) -> str:
    """The text with new numbers in these fields of these lines, and with further fixed shunts by RAW's field names."""
    cells: dict[str, dict[int, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for line, fields in changes.items():
        origin = source.origins[line]
        cells[origin.table][origin.row] |= {origin.columns[index]: value for index, value in fields.items()}
    columns = dict(zip(layout("fixed shunt", VERSIONS[-1]), columns_of("fixed shunt", "").values(), strict=True))
    added = [{columns[name]: json.dumps(value) for name, value in shunt.items()} for shunt in shunts]

    patch = Patch(text)
    network = patch.member(patch.root, "network")
    assert network is not None
    if added and patch.member(network, "fixshunt") is None:
        table = {"fields": list(columns.values()), "data": [[shunt[name] for name in columns] for shunt in shunts]}
        patch.append(network, [f'"fixshunt": {json.dumps(table)}'])
    elif added:
        _edit_table(patch, network, "fixshunt", cells.pop("fixshunt", {}), added)
    for name, rows in cells.items():
        _edit_table(patch, network, name, rows, [])
    return patch.applied()


def _edit_table(
    patch: Patch, network: slice, name: str, changes: Mapping[int, Mapping[str, str]], added: list[dict[str, str]]
) -> None:
    """A column that the table lacks is added, with null, which means the default, in the rows that do not change."""
    table = patch.member(network, name)
    assert table is not None
    heading, data = patch.member(table, "fields"), patch.member(table, "data")
    assert heading is not None and data is not None
    columns = [folded(patch.value(span)) for span in patch.items(heading)]
    new = list(dict.fromkeys(column for row in (*changes.values(), *added) for column in row if column not in columns))
    patch.append(heading, list(map(json.dumps, new)))
    columns += new
    rows = patch.items(data)
    if is_flat := bool(rows) and not patch.is_array(rows[0]):
        rows = [data]
    for row, span in enumerate(rows):
        if new or row in changes:
            values, spans = changes.get(row, {}), patch.items(span)
            for column, cell in zip(columns, spans, strict=False):
                if column in values:
                    patch.replace(cell, values[column])
            patch.append(span, [values.get(column, "null") for column in columns[len(spans) :]])
    texts = ["[" + ", ".join(row.get(column, "null") for column in columns) + "]" for row in added]
    if is_flat and texts:
        patch.replace(slice(data.start, data.start), "[")
        patch.replace(slice(data.stop, data.stop), f", {', '.join(texts)}]")
    else:
        patch.append(data, texts)
