"""Rows of cells, as spreadsheets and people write them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from routebed.basics.text import show_some
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft, clean
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.attributes.remarks import statements

_FIGURE = re.compile(r"([-+]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*+)(.*)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = ("total", "totals", "sum", "grand total", "合計", "計")
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


def is_total(cell: str) -> bool:
    return cell.lower().rstrip(":") in _TOTALS


class Table:
    """The rows that hold anything, less the columns that are empty throughout.

    `sign` is the delimiter, and `mark` the decimal mark if it is known.
    """

    def __init__(self, rows: Iterable[Row], draft: Draft, sign: str | None = None, mark: str = "") -> None:
        self.draft, self.sign = draft, sign
        rows = [row for each in rows if (row := Row(each.line, list(map(clean, each.cells)))).filled]
        used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
        check_limits(len(used) * len(rows))
        self.rows = [Row(r.line, [r.cells[i] if i < len(r.cells) else "" for i in used]) for r in rows]
        self.mark = mark or self._decimal_mark()

    def _decimal_mark(self) -> str | None:
        """The mark that the file's own numbers show, or else the one that goes with its delimiter."""
        figures = (_FIGURE.match(cell) for row in self.rows for cell in row.cells)
        clear = (f[1] for f in figures if f and not _AMBIGUOUS.fullmatch(f[1]))
        marks = {
            match[1]
            for each in clear
            if (match := re.search(r"([.,])\d+$", each)) and each.count(match[1]) == 1
        }
        return marks.pop() if len(marks) == 1 else None if self.sign == ";" or marks else "."

    def quantity(self, cell: str) -> str:
        """The cell with its number in plain form: `1.234,5 Mbps` becomes `1234.5 Mbps`."""
        cell = unicodedata.normalize("NFKC", cell).lstrip("'")
        if not (match := _FIGURE.fullmatch(cell)):
            return cell
        figure = re.sub(r"[ '\u2019]", "", match[1])
        if _AMBIGUOUS.fullmatch(figure):
            if self.mark is None:
                plain = re.sub("[.,]", "", figure)
                raise ValueError(
                    f"{cell!r} could have a decimal mark or thousands; write {plain} or {figure}0"
                )
            if figure[-4] != self.mark:
                self.draft.tally("number", f"{figure[-4]!r} was read as a separator of thousands")
                return figure.replace(figure[-4], "") + match[2]
        elif grouped := re.fullmatch(r"([-+]?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?", figure):
            figure = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        return figure.replace(",", ".") + match[2]

    @property
    def top(self) -> list[Row]:
        """The rows among which a header may be."""
        return self.rows[:_MAX_TITLE_ROWS]

    def body(self, start: int = 0) -> list[Row]:
        """The rows from `start`, less the titles and footnotes around them."""
        rows = self.rows[start:]
        first = next((index for index, row in enumerate(rows) if not _is_remark(row)), len(rows))
        last = next((index for index in range(len(rows), 0, -1) if not _is_remark(rows[index - 1])), 0)
        return rows[first:last]

    def skip_all_but(self, used: Iterable[Row]) -> None:
        """Name the other rows in a note, and keep their text for the units that it may state."""
        lines = {row.line for row in used}
        if skipped := [row for row in self.rows if row.line not in lines]:
            self.draft.remarks += [row.text for row in skipped]
            shown = show_some((f"line {row.line} ({row.text:.40})" for row in skipped), 5)
            self.draft.notes.append(f"skipped, as no part of the table: {shown}")


def _is_remark(row: Row) -> bool:
    """A lone cell, or words that state a unit, as a title is in a table that is split at spaces."""
    if row.filled == 1:
        return True
    worded = row.cells[0] and not any(_FIGURE.match(cell) for cell in row.cells)
    return bool(worded and not any(statements(row.cells[0][:200])) and any(statements(row.text[:500])))


def _delimiter(lines: list[str]) -> str | None:
    """The sign that splits the most lines into the same number of cells. `None` is any space."""

    def agreement(sign: str | None) -> int:
        unquoted = (re.sub(r'"[^"]*"', "x", line) for line in lines)
        widths = Counter(len(line.split(sign)) for line in unquoted)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # Rocketfuel's names have commas in them, always before a plus sign.
    if any(re.search(r"\w,\+[A-Za-z]", line) for line in lines):
        return None
    best = max(("\t", ";", ",", "|"), key=agreement)
    return best if 2 * agreement(best) >= max(1, agreement(None)) else None


def _uncomment(lines: list[str]) -> list[str]:
    """The lines with the comments emptied, but for one above the rest that names the columns."""
    kept, started = [], False
    for line in lines:
        if line.lstrip(' "').startswith(("#", "%", "//")):
            words = re.split(r"[\s,;]+", line.lstrip("#%/ "))[:3]
            is_header = not started and {meaning(word)[0] for word in words} >= {"source", "target"}
            line = line.lstrip("#%/ ") if is_header else ""
        kept.append(line)
        started = started or bool(line.strip())
    return kept


def split_table(text: str, draft: Draft) -> Table:
    stated = re.match(r'"?sep=([^"\n])"?(?=\n)', text)
    check_limits(text.count("\n"))
    # networkx names the nodes of a grid like (0, 1), and does not quote them.
    text = re.sub(
        r"(?<![^\s,;])\(\d+(, \d+)++\)(?![^\s,;])", r'"\g<0>"', text[stated.end() if stated else 0 :]
    )
    lines = _uncomment(text.split("\n"))
    sign = stated[1] if stated else _delimiter([line for line in lines if line.strip()][:200])
    text = "\n".join(lines if sign else (" ".join(line.split()).partition(" # ")[0] for line in lines))
    check_limits(text.count(sign or " "))
    reader = csv.reader(io.StringIO(text), delimiter=sign or " ", skipinitialspace=True)
    try:
        return Table((Row(reader.line_num, cells) for cells in reader), draft, sign)
    except csv.Error as error:
        draft.line = reader.line_num
        raise ValueError(f"not a table ({error}); check the quotes") from None
