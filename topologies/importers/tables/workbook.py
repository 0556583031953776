"""One sheet of an .xlsx workbook, as a table."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import check_size, show_some, suggest_nearest
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.tables.table import Row, Table

MAGIC = b"PK\x03\x04"
LINK_SHEETS = "link|edge|topolog|network|adjacen|リンク"
DEMAND_SHEETS = "demand|traffic|matrix|flow|需要|トラフィック"


@contextmanager
def _explain_damage() -> Iterator[None]:
    """openpyxl and zipfile raise errors of every kind on a damaged file, and warn of unused features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(
            f"not a workbook that can be read ({error!s:.80}); save it as .xlsx or CSV,"
            " or unpack it if it is an archive"
        ) from None


def _unpack(raw: bytes, path: Path) -> list[bytes]:
    """The parts of the workbook, if they are within the limits."""
    with _explain_damage():
        archive = zipfile.ZipFile(io.BytesIO(raw))
    check_size(path, sum(part.file_size for part in archive.infolist()), " when unpacked")
    with _explain_damage():
        # No more is unpacked than a part declares, whatever it holds.
        parts = [archive.open(part).read(part.file_size) for part in archive.infolist()]
    check_limits(sum(part.count(b"<") for part in parts) // 4)  # A cell is <c><v></v></c>.
    return parts


def _show(cell: Any) -> str:
    """The cell's text. A format can hold a unit, or the zeros of a name like 1.10 or 007."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    form = cell.number_format.partition(";")[0]
    words = "".join(quoted or sign for quoted, sign in re.findall(r'"([^"]*)"|\\(.)', form)).strip()
    if "%" in form and "%" not in words:
        return f"{value * 100:.15g}%"
    text = f"{value:.15g}"
    if padded := re.fullmatch(r"(0{1,20})(?:\.(0{1,20}))?", form):
        decimals = len(padded[2] or "")
        shown = f"{value:0{len(padded[0])}.{decimals}f}"
        text = shown if float(shown) == value else text
    return f"{words}{text}" if form.startswith(('"', "\\")) else f"{text} {words}".strip()


def _cells(raw: bytes, path: Path, formulas: bool) -> dict[str, list[list[str]]]:
    """The text of every cell, by sheet. A formula gives its stored result, or with `formulas` itself."""
    from openpyxl import load_workbook

    with _explain_damage():
        sheets: Any = load_workbook(io.BytesIO(raw), read_only=True, data_only=not formulas).worksheets
    found: dict[str, list[list[str]]] = {}
    count = size = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
        rows, found[sheet.title] = sheet.iter_rows(), []
        while True:
            with _explain_damage():
                if (row := next(rows, None)) is None:
                    break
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
    has_formulas = any(re.search(rb"[<:]f[ >]", part) for part in _unpack(raw, path))
    sheets = _cells(raw, path, formulas=False)
    name = _choose(sheets, path, choice, wanted)
    # A program that writes a formula does not work it out, and its cell would pass for an empty one.
    formulas = _cells(raw, path, formulas=True)[name] if has_formulas else []
    for draft.line, (values, texts) in enumerate(zip(sheets[name], formulas, strict=False), 1):
        if any(text and not value and '""' not in text for value, text in zip(values, texts, strict=False)):
            raise ValueError(
                "a formula has no stored result; open the workbook in a spreadsheet, and save it"
            )
    draft.line = None
    draft.remarks.append(name)
    draft.ignore("sheet", *(other for other, rows in sheets.items() if other != name and any(map(any, rows))))
    return Table((Row(line, cells) for line, cells in enumerate(sheets[name], 1)), draft, ",", ".")
