"""Rows of cells, as spreadsheets and people write them. Every kind of table is read through this."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from routebed.basics.text import show_some
from routebed.basics.units import dimension_of, split_quantity
from routebed.topologies.draft import Draft, clean
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.attributes.remarks import statements
from routebed.topologies.importers.attributes.values import is_blank

_DIGITS = re.compile(r"([-+]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*)(.*)")
"""Digits with any country's marks between them."""
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = ("total", "totals", "subtotal", "sum", "grand total", "average", "mean", "合計", "計", "平均")
_MAX_TITLE_ROWS = 30


class Exact(str):
    """A cell that its file stores as a number, so that its point is a decimal mark in any country."""


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))

    @property
    def has_numbers(self) -> bool:
        return any(map(split_quantity, self.cells))


def is_total(cell: str) -> bool:
    return cell.lower().rstrip(":") in _TOTALS


class Table:
    """The rows that hold anything, less totals and columns that are empty. `sign` is the separator."""

    def __init__(self, rows: list[Row], draft: Draft, sign: str | None) -> None:
        self.draft, self.sign = draft, sign
        self._exact = {cell for row in rows for cell in row.cells if isinstance(cell, Exact)}
        rows = [row for each in rows if (row := Row(each.line, list(map(clean, each.cells)))).filled]
        used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
        draft.check_values(len(used) * len(rows))
        self._all = [Row(r.line, [r.cells[i] if i < len(r.cells) else "" for i in used]) for r in rows]
        self.rows = [row for row in self._all if not self._sums_up(row)]

    def _sums_up(self, row: Row) -> bool:
        """Whether the row has a word like Total, which is no node's name, and else only numbers."""
        words = [cell for cell in row.cells if cell[:1].isalpha() and not is_blank(cell)]
        return len(words) == 1 and is_total(words[0]) and words[0] not in self.draft.indexes

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark that the file's own numbers show, if they all show the same."""
        figures = (_DIGITS.match(cell) for row in self.rows for cell in row.cells if cell not in self._exact)
        clear = (each[1] for each in figures if each and not _AMBIGUOUS.fullmatch(each[1]))
        marks = {m[1] for each in clear if (m := re.search(r"([.,])\d+$", each)) and each.count(m[1]) == 1}
        return "".join(marks)

    def quantity(self, cell: str) -> str:
        """The cell with its number in plain form: `1.234,5 Mbps` becomes `1234.5 Mbps`."""
        cell = unicodedata.normalize("NFKC", cell).lstrip("'")
        if cell in self._exact or not (match := _DIGITS.fullmatch(cell)):
            return cell
        figure = re.sub(r"[ '\u2019]", "", match[1])
        if _AMBIGUOUS.fullmatch(figure):
            # Programs that write decimal commas split cells at semicolons or tabs.
            usual = self.sign == "," or (figure[-4] == "." and self.sign != ";")
            if len(mark := self._decimal_mark or ("." if usual else "")) != 1:
                remedy = f"write {figure.replace(figure[-4], '')} or {figure}0"
                raise ValueError(f"{cell!r} could have a decimal mark or thousands; {remedy}")
            if figure[-4] != mark:
                self.draft.tally("number", f"{figure[-4]!r} was read as a separator of thousands")
                return figure.replace(figure[-4], "") + match[2]
        elif grouped := re.fullmatch(r"([-+]?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?", figure):
            figure = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        return figure.replace(",", ".") + match[2]

    @property
    def top(self) -> list[Row]:
        """The rows among which a header may be."""
        return self.rows[:_MAX_TITLE_ROWS]

    def _is_remark(self, row: Row) -> bool:
        """A lone cell, or words that state a unit, as a title is in a table that is split at spaces."""
        return row.filled == 1 or (not (self.sign or row.has_numbers) and any(statements(row.text)))

    def body(self, header: Row | None = None) -> list[Row]:
        """The rows below the `header`, or else all, less the titles and footnotes around them."""
        rows = self.rows[self.rows.index(header) + 1 if header else 0 :]
        kept = (at for at, row in enumerate(rows) if not self._is_remark(row) or (header and row.has_numbers))
        last = next((at for at in range(len(rows), 0, -1) if not self._is_remark(rows[at - 1])), 0)
        return rows[next(kept, len(rows)) : last]

    def columns(self, header: Row) -> tuple[list[str], list[Row]]:
        """The names in the `header`, with any units from the row below it, and the rows of values."""
        names, last = list(header.cells), next(iter(self.rows[self.rows.index(header) + 1 :]), header)
        units = {at: cell.strip("()[]") for at, cell in enumerate(last.cells) if not is_blank(cell)}
        is_data = last.has_numbers or any(meaning(names[at])[0] in ("source", "target") for at in units)
        if last is header or is_data or (units and not any(map(dimension_of, units.values()))):
            last, units = header, {}
        for at, unit in units.items():
            if not (meaning(names[at])[1] or names[at].endswith((f"_{unit}", ")"))):
                names[at] += f" ({unit})"
        rows = [row for row in self.body(last) if row.cells != header.cells]
        width = max(at for at, name in enumerate(header.cells, 1) if name)
        if wide := next((row for row in rows if any(map(split_quantity, row.cells[width:]))), None):
            self.draft.line = wide.line
            raise ValueError("the row has more cells than the header; quote a cell that holds the separator")
        self.skip_all_but([header, last, *rows])
        self.draft.line = header.line
        return names, rows

    def skip_all_but(self, used: Iterable[Row]) -> None:
        """Name the other rows in a note, and keep their text for the units that it may state."""
        lines = {row.line for row in used}
        if skipped := [row for row in self._all if row.line not in lines]:
            self.draft.remarks += [text for row in skipped for text in (row.text, *row.cells)]
            shown = show_some((f"line {row.line} ({row.text:.40})" for row in skipped), 5)
            self.draft.notes.append(f"skipped, as no part of the table: {shown}")
