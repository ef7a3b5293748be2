"""Reads and writes a net as an Excel workbook, within limits on what the archive unpacks to."""

import io
import json
import tempfile
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ropf.errors import InputError
from ropf.io import reading
from ropf.io.pandapower.elements import Net, library
from ropf.io.pandapower.vetting import check_dtype, vet

# Counted over each sheet's whole rectangle, which pandas fills. A net of 100,000 buses has about half as many.
MAX_CELLS = 20_000_000
# Excel's own limit. XlsxWriter cuts a longer text short.
_LONGEST_TEXT = 32_767


def read_workbook(data: bytes) -> Net:
    _check_archive(data)
    _vet_cells(data)
    # pandapower wants a path, and is to see the very bytes that were checked.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "net.xlsx")
        path.write_bytes(data)
        net = library().from_excel(str(path))
    # pandapower writes these lists as text, and leaves them so.
    net.pwl_cost["points"] = [_points(index, text) for index, text in net.pwl_cost.points.items()]
    return net


def workbook_of(net: Net) -> bytes:
    """As `to_excel` writes it, except that no name turns into a formula or a link."""
    library("xlsxwriter")
    sheets = library("pandapower.io_utils").to_dict_of_dfs(net, include_results=False, include_empty_tables=False)
    if "pwl_cost" in sheets:
        lists = [json.dumps([list(map(float, part)) for part in points]) for points in net.pwl_cost.points]
        sheets["pwl_cost"] = sheets["pwl_cost"].assign(points=lists)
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


def _vet_cells(data: bytes) -> None:
    """pandapower decodes some columns as JSON. Every cell is checked, whichever column it is in."""
    cells = characters = 0
    load = library("openpyxl").load_workbook
    with closing(load(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        if not {"bus", "parameters"} <= set(book.sheetnames):
            raise InputError("this is not a pandapower net: it has no sheets 'bus' and 'parameters'")
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            height, width = 0, 1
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
            cells += height * width
    if "dtypes" in book.sheetnames:
        for dtype in library("pandas").read_excel(io.BytesIO(data), "dtypes", index_col=0, engine="openpyxl")["dtype"]:
            check_dtype(dtype)
