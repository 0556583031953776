"""One sheet of an .xlsx workbook, as a table."""

import io
import re
import warnings
import zipfile
from datetime import timedelta
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import check_size, show_some, suggest_nearest
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.tables.table import Exact, Row, Table

LINK_SHEETS = "link|edge|topolog|network|adjacen|リンク"
DEMAND_SHEETS = "demand|traffic|matrix|flow|需要|トラフィック"


def _show(cell: Any) -> str:
    """The cell's text. A format can hold a unit, or the zeros of a name like 1.10 or 007."""
    if isinstance(value := cell.value, timedelta):
        return Exact(f"{value.total_seconds()} s")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    form = cell.number_format.partition(";")[0]
    words = "".join(quoted or sign for quoted, sign in re.findall(r'"([^"]*)"|\\(.)', form)).strip()
    if "%" in form and "%" not in words:
        return Exact(f"{value * 100:.15g}%")
    # Each comma that ends the digits divides what is shown by 1,000, as in 0.0,," Mbps".
    commas = re.search(r"(?<=[0#?.]),+(?![0#?,])", re.sub(r'"[^"]*"', "", form))
    text = f"{value / 1000 ** len(commas[0] if commas else ''):.15g}"
    if padded := re.fullmatch(r"(0{1,20})(?:\.(0{1,20}))?", form):
        decimals = len(padded[2] or "")
        shown = f"{value:0{len(padded[0])}.{decimals}f}"
        text = shown if float(shown) == value else text
    return Exact(f"{words}{text}" if form.startswith(('"', "\\")) else f"{text} {words}".strip())


def _cells(raw: bytes, path: Path, formulas: bool) -> dict[str, list[list[str]]]:
    """The text of every cell, by sheet. A formula gives its stored result, or with `formulas` itself."""
    from openpyxl import load_workbook

    sheets: Any = load_workbook(io.BytesIO(raw), read_only=True, data_only=not formulas).worksheets
    found, count, size = {sheet.title: list[list[str]]() for sheet in sheets}, 0, 0
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
        for row in sheet.iter_rows():
            found[sheet.title].append(texts := list(map(_show, row)))
            # A few bytes can place a cell far out, or repeat a long text.
            check_limits(count := count + max(len(texts), 1))
            check_size(path, size := size + sum(map(len, texts)), " when unpacked")
    return found


def _choose(sheets: dict[str, list[list[str]]], path: Path, choice: str, wanted: str) -> str:
    filled = [name for name, rows in sheets.items() if any(sum(map(bool, row)) > 1 for row in rows)]
    named = [name for name in filled if re.search(wanted, name, re.IGNORECASE)]
    if choice in sheets or (not choice and len(named or filled) == 1):
        return choice or (named or filled)[0]
    if not filled:
        raise InputError(f"{path}: no sheet has two columns; give each node and each value a cell of its own")
    remedy = suggest_nearest(choice, filled, f"choose one, like {path.name}:{filled[0]}")
    raise InputError(f"{path}: its sheets are {show_some(filled)}; {remedy}")


def read_sheet(raw: bytes, path: Path, choice: str, wanted: str, draft: Draft) -> Table:
    """The sheet called `choice`; or else the only one with a table, or with a `wanted` name."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            check_size(path, sum(part.file_size for part in archive.infolist()), " when unpacked")
            # No more is unpacked than a part declares, whatever it holds.
            parts = [archive.open(part).read(part.file_size) for part in archive.infolist()]
            check_limits(sum(part.count(b"<") for part in parts) // 4)  # A cell is <c><v></v></c>.
            name = _choose(sheets := _cells(raw, path, formulas=False), path, choice, wanted)
            has_formulas = any(re.search(rb"[<:]f[ >]", part) for part in parts)
            formulas = _cells(raw, path, formulas=True)[name] if has_formulas else []
    except InputError:
        raise
    except Exception as error:  # openpyxl and zipfile raise errors of every kind on a damaged file.
        raise ValueError(f"not a workbook to read ({error!s:.90}); save it as .xlsx or CSV") from None
    # A program that writes a formula does not work it out, and its cell would pass for an empty one.
    for draft.line, (values, texts) in enumerate(zip(sheets[name], formulas, strict=False), 1):
        if any(text and not value and '""' not in text for value, text in zip(values, texts, strict=False)):
            raise ValueError("a formula has no stored result; open and save the workbook in a spreadsheet")
    draft.line = None
    draft.remarks.append(name)
    draft.ignore("sheet", *(other for other, rows in sheets.items() if other != name and any(map(any, rows))))
    return Table([Row(line, cells) for line, cells in enumerate(sheets[name], 1)], draft, "\t")
