"""Excel workbooks. A sheet goes through the reader of text tables, so the same rules hold."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from napari_uandi.errors import UandiError
from napari_uandi.io import limits
from napari_uandi.io.names import meaning_of
from napari_uandi.io.raw import RawTable, choose_sheet, damaged
from napari_uandi.io.text import read_text

Rows = Iterable[Sequence[Any]]
Sheets = dict[str, Callable[[], Rows]]
HEAD_ROWS = 200


def read_excel(path: Path, *, legacy: bool, sheet: str | None, head: bool) -> RawTable:
    with damaged("an Excel workbook"), (_legacy_sheets if legacy else _sheets)(path) as sheets:
        heads = {name: list(islice(rows(), HEAD_ROWS)) for name, rows in sheets.items()}
        filled = [name for name, rows in heads.items() if any(cell is not None for r in rows for cell in r)]
        if not filled:
            raise UandiError("Its sheets are empty. Export the tracks again.")
        fitting = [name for name in filled if any(map(_names_coordinates, heads[name]))]
        chosen = choose_sheet(list(sheets), fitting or filled, sheet, "sheet")
        text = _as_text(heads[chosen] if head else sheets[chosen]())
    raw = read_text(text)
    raw.format = "Excel" if raw.format == "table" else f"{raw.format} (Excel)"
    if len(filled) > 1:
        raw.notes.insert(0, f"The sheet {chosen!r} is read.")
    return raw


def _names_coordinates(row: Sequence[Any]) -> bool:
    return {"x", "y"} <= {meaning_of(cell).role for cell in row if isinstance(cell, str)}


def _as_text(rows: Rows) -> bytes:
    filled, cells = [], 0
    for row in rows:
        cells += len(row) + 1
        limits.check(cells, limits.SHEET_CELLS, "cells in a sheet")
        values = ["" if cell is None else str(cell) for cell in row]
        while values and not values[-1]:
            values.pop()
        if values:
            filled.append(values)
    width = max(map(len, filled), default=0)
    limits.check(width * len(filled), limits.SHEET_CELLS, "cells in a sheet")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in filled
    )
    return text.getvalue().encode()


@contextmanager
def _sheets(path: Path) -> Iterator[Sheets]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        limits.check(
            sum(part.file_size for part in archive.infolist()), limits.UNPACKED_BYTES, "bytes unpacked"
        )
    # Opened here, because openpyxl judges a path by its suffix.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
            yield {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


@contextmanager
def _legacy_sheets(path: Path) -> Iterator[Sheets]:
    try:
        import xlrd
    except ImportError:
        raise UandiError("It is an Excel 97 workbook. Save it as .xlsx, or install xlrd.") from None

    def rows(name: str) -> Rows:
        empty = (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK, xlrd.XL_CELL_ERROR)
        for row in book.sheet_by_name(name).get_rows():
            yield [None if cell.ctype in empty else cell.value for cell in row]

    with xlrd.open_workbook(str(path), logfile=io.StringIO(), on_demand=True, ragged_rows=True) as book:
        yield {name: partial(rows, name) for name in book.sheet_names()}
