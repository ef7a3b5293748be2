"""Reads and writes a net as an Excel workbook, within limits on what the archive unpacks to."""

import io
import json
import zipfile
from contextlib import closing, suppress
from typing import Any

from ropf.errors import InputError
from ropf.io import reading
from ropf.io.pandapower.elements import Net, Table, is_table, library
from ropf.io.pandapower.notices import KNOWN_OPTIONS, MODELLED_TABLES
from ropf.io.pandapower.vetting import check_dtype, vet
from ropf.io.pandapower.worksheets import Rows, folded, read_table

# Counted over each sheet's whole rectangle, which its table fills. A net of 100,000 buses has about half as many.
MAX_CELLS = 20_000_000
# Excel's own limit. XlsxWriter cuts a longer text short.
_LONGEST_TEXT = 32_767
# The sheets that the network depends on. Others are carried along as they are.
_STRICT_SHEETS = (
    *MODELLED_TABLES,
    *("poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table"),
    *("q_capability_curve_table", "parameters", "user_pf_options"),
)
_GEODATA = ("bus_geodata", "line_geodata")
_PARAMETERS = dict.fromkeys(("name", "version", "format_version", "converged", "OPF_converged"), "") | {"f_hz": ""}


def read_workbook(data: bytes) -> tuple[Net, list[str]]:
    """The net, and the cells that pandapower's `from_excel` would read otherwise."""
    _check_archive(data)
    net = library().create_empty_network()
    sheets = _named(_vetted_cells(data), [name for name in net if is_table(net[name])])
    if not {"bus", "parameters"} <= sheets.keys():
        raise InputError("this is not a pandapower net: it has no sheets 'bus' and 'parameters'")
    types = _stated_types(*sheets.pop("dtypes")) if "dtypes" in sheets else _usual_types(net)
    types["parameters"], types["user_pf_options"] = _PARAMETERS, dict.fromkeys(KNOWN_OPTIONS, "")
    tables, misread = {}, []
    for name, (title, rows) in sheets.items():
        is_modelled = name in _STRICT_SHEETS
        rows = _as_one_row(rows) if name == "parameters" else rows
        tables[name], cells = read_table(name, title, rows, types.get(name, {}), is_modelled=is_modelled)
        misread += cells
    # A sheet that was emptied has no columns, and pandapower's own empty table has them.
    tables = {name: table for name, table in tables.items() if len(table) or not is_table(net.get(name))}
    if not len(tables["parameters"]):
        raise InputError(f"sheet {sheets['parameters'][0]} has no row of values")
    tables["parameters"] = _with_versions(tables["parameters"])
    options, places = (
        tables.pop("user_pf_options", None),
        {name: tables.pop(name) for name in _GEODATA if name in tables},
    )
    library("pandapower.io_utils").from_dict_of_dfs(tables, net)
    if options is not None and len(options):
        net["user_pf_options"] = options.dropna(axis=1, how="all").to_dict("records")[0]
    net.update({name: _with_coords(table) for name, table in places.items()})
    library().convert_format(net)
    # pandapower writes these lists as text, and leaves them so.
    net.pwl_cost["points"] = [_points(index, text) for index, text in net.pwl_cost.points.items()]
    return net, misread


def _named(sheets: dict[str, Rows], tables: list[str]) -> dict[str, tuple[str, Rows]]:
    """Each sheet's title and cells, by the name that pandapower has for it. Sheets without cells are dropped."""
    known = {*tables, *_STRICT_SHEETS, *_GEODATA, "dtypes"}
    named: dict[str, tuple[str, Rows]] = {}
    for title, rows in sheets.items():
        name = folded(title) if folded(title) in known or folded(title).endswith("_std_types") else title
        if name in named:
            raise InputError(f"the sheets {named[name][0]!r} and {title!r} are both the table {name}")
        if any(cell is not None for row in rows for cell in row):
            named[name] = title, rows
    return named


def _stated_types(title: str, rows: Rows) -> dict[str, dict[str, str]]:
    """The dtype of each column of each table, from the sheet that lists them."""
    headings = dict.fromkeys(("element", "column", "dtype"), "object")
    table, _ = read_table("dtypes", title, rows, headings, is_modelled=True)
    if lacking := [heading for heading in headings if heading not in table]:
        raise InputError(f"sheet {title} has no column {lacking[0]}")
    types: dict[str, dict[str, str]] = {}
    for name, column, dtype in table[list(headings)].itertuples(index=False):
        with reading.naming(f"sheet {title}"):
            check_dtype(dtype)
        types.setdefault(str(name), {})[str(column)] = dtype
    return types


def _usual_types(net: Net) -> dict[str, dict[str, str]]:
    return {name: table.dtypes.astype(str).to_dict() for name, table in net.items() if is_table(table)}


def _as_one_row(rows: Rows) -> Rows:
    """pandapower 1 listed the parameters downwards, in a column of that name."""
    if not any(folded(cell) == "parameter" for cell in rows[0]):
        return rows
    return list(zip(*(row[:2] for row in rows[1:] if len(row) > 1), strict=True))


def _with_versions(parameters: Table) -> Table:
    """pandapower converts a net by its `format_version`, and would take a missing one for its own."""
    if "version" in parameters and "format_version" not in parameters:
        return parameters.assign(format_version=parameters.version)
    return parameters


def _with_coords(table: Table) -> Table:
    """Before version 3, the points of a line or a busbar were written in the columns x0, y0, x1, y1 and so on."""
    pairs = [(f"x{k}", f"y{k}") for k in range(table.shape[1]) if {f"x{k}", f"y{k}"} <= set(table)]
    points = [[(row[x], row[y]) for x, y in pairs if row[x] == row[x]] or None for row in table.to_dict("records")]
    return table[table.columns.intersection(["x", "y"])].assign(coords=points)


def workbook_of(net: Net) -> bytes:
    """As `to_excel` writes it, except that no name turns into a formula or a link."""
    library("xlsxwriter")
    sheets = library("pandapower.io_utils").to_dict_of_dfs(net, include_results=False, include_empty_tables=False)
    if "pwl_cost" in sheets:
        lists = [json.dumps([list(map(float, part)) for part in points]) for points in net.pwl_cost.points]
        sheets["pwl_cost"] = sheets["pwl_cost"].assign(points=lists)
    if "controller" in sheets and "recycle" in sheets["controller"]:
        # pandas would read a bare false or null as a value, and `from_excel` then fails for want of a JSON text.
        sheets["controller"]["recycle"] += " "
    file = io.BytesIO()
    with library("pandas").ExcelWriter(file, engine="xlsxwriter") as writer:
        for name, table in sheets.items():
            cells = table.select_dtypes(exclude="number").to_numpy().flat
            if any(isinstance(cell, str) and len(cell) > _LONGEST_TEXT for cell in cells):
                raise InputError(f"the table {name} holds more text than fits in a cell; save the net as .json")
            writer.book.add_worksheet(name).add_write_handler(str, _write_text)
            table.to_excel(writer, sheet_name=name)
    return file.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """None leaves an empty cell to XlsxWriter."""
    return sheet.write_string(row, column, text, *style) if text else None


def _points(index: int, cell: object) -> object:
    try:
        return json.loads(cell.replace("(", "[").replace(")", "]")) if isinstance(cell, str) else cell
    except ValueError:
        raise InputError(f"pwl_cost {index}: its points are not a list of [from, to, slope]") from None


def _check_archive(data: bytes) -> None:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise InputError("this is not an .xlsx workbook, or it is cut off")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > reading.MAX_FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {reading.MAX_FILE_BYTES // 2**20} MiB")
        for part in parts:
            # Only for these two does `zipfile` unpack no more at a time than is asked for.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"its part {part.filename} is packed in a way that workbooks are not")
            with archive.open(part) as file:
                contents = file.read(part.file_size + 1)
            if b"<!DOCTYPE" in contents.replace(b"\0", b""):
                raise InputError(f"its part {part.filename} declares XML entities, which could unpack without limit")


def _vetted_cells(data: bytes) -> dict[str, Rows]:
    """The rows of each sheet. pandapower decodes some columns as JSON, so every cell is checked, wherever it is."""
    cells = characters = 0
    sheets: dict[str, Rows] = {}
    load = library("openpyxl").load_workbook
    with closing(load(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows, width = [], 1
            for height, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                texts = [cell for cell in row if isinstance(cell, str)]
                width, characters = max(width, len(row)), characters + sum(map(len, texts))
                if cells + height * width > MAX_CELLS or characters > reading.MAX_FILE_BYTES:
                    raise InputError(f"its sheets span more than the limit of {MAX_CELLS:,} cells, or of text")
                with reading.naming(f"sheet {sheet.title}, row {height}"):
                    for text in texts:
                        if "{" in text:
                            with suppress(json.JSONDecodeError):
                                vet(text)
                rows.append(row)
            cells += len(rows) * width
            sheets[sheet.title] = rows
    return sheets
