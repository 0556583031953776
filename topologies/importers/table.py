"""Rows of cells, as spreadsheets and people write them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft, clean
from routebed.topologies.importers.attributes import NAMES, Entry, is_blank, meaning

_FIGURE = re.compile(r"([-+]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*)(.*)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = ("total", "totals", "sum", "grand total", "合計", "計")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def is_total(cell: str) -> bool:
    return cell.lower().rstrip(":") in _TOTALS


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


class Table:
    """The rows that hold anything, less comments and the columns that are empty throughout."""

    def __init__(self, text: str, draft: Draft) -> None:
        self.draft = draft
        stated = re.match(r'"?sep=(.)"?\n', text)
        lines = text.split("\n")
        check_limits(len(lines))
        for index, line in enumerate(lines):
            # A comment that names the columns is the header.
            if line.lstrip(' "').startswith(("#", "%", "//")) or (stated and not index):
                named = {meaning(word)[0] for word in re.split(r"[\s,;]+", line)[:4]} >= {"source", "target"}
                lines[index] = line.lstrip("#%/ ") if named and not any(lines[:index]) else ""
        sign = stated[1] if stated else _delimiter([line for line in lines if line.strip()][:200])
        text = "\n".join(lines if sign else (" ".join(line.split()) for line in lines))
        check_limits(text.count(sign or " "))
        reader = csv.reader(io.StringIO(text), delimiter=sign or " ", skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [clean(cell) for cell in cells]) for cells in reader]
        except csv.Error as error:
            draft.line = reader.line_num
            raise ValueError(f"not a table ({error}); check the quotes") from None
        rows = [row for row in rows if row.filled]
        used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
        check_limits(len(used) * len(rows))
        self.rows = [Row(r.line, [r.cells[i] if i < len(r.cells) else "" for i in used]) for r in rows]
        self.mark = self._decimal_mark(sign)

    def _decimal_mark(self, sign: str | None) -> str | None:
        """The mark that the file's own numbers show, or else the one that goes with its delimiter."""
        figures = (_FIGURE.match(cell) for row in self.rows for cell in row.cells)
        clear = (f[1] for f in figures if f and not _AMBIGUOUS.fullmatch(f[1]))
        marks = {
            match[1]
            for each in clear
            if (match := re.search(r"([.,])\d+$", each)) and each.count(match[1]) == 1
        }
        return marks.pop() if len(marks) == 1 else None if sign == ";" or marks else "."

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

    def header(self) -> int | None:
        """The index of the row that names a source and a target column."""
        for index, row in enumerate(self.rows[:30]):
            found = {meaning(cell)[0] for cell in row.cells if len(cell) > 1}
            short = {cell.lower() for cell in row.cells} >= {"u", "v"} or [
                c.lower() for c in row.cells[:2]
            ] == ["a", "b"]
            named = found >= {"source", "target"} or (short and found - {None})
            # A row can look like a header and be a link between nodes called src and dst. It then has
            # numbers, or follows rows of the same shape.
            like = index > 1 and all(above.filled == row.filled for above in self.rows[:index])
            if named and not like and not any(cell[:1].isdigit() for cell in row.cells):
                return index
        return None

    def _columns(self, header: Row, wanted: tuple[str, ...]) -> dict[str, int]:
        self.draft.line = header.line
        columns: dict[str, int] = {}
        for index, name in enumerate(header.cells):
            if (kind := meaning(name)[0]) in ("source", "target", *wanted):
                if kind in columns:
                    raise ValueError(
                        f"{header.cells[columns[kind]]!r} and {name!r} are both the {kind}; remove one"
                    )
                columns[str(kind)] = index
        lacking = [name for kind in wanted if kind not in columns for name in NAMES[kind].split()]
        for index, name in enumerate(header.cells):
            if index not in columns.values() and name:
                if close := get_close_matches(re.split(r"[\s_(\[]", name.lower())[0], lacking, 1, 0.8):
                    raise ValueError(f"unknown column {name!r}; did you mean {close[0]!r}?")
                self.draft.notes.append(f"the column {name!r} was ignored")
        return columns

    def entries(self, start: int, wanted: tuple[str, ...]) -> list[Entry]:
        """The rows below the header at `start`, with the columns whose meaning is `wanted`."""
        header = self.rows[start]
        columns = self._columns(header, wanted)
        source, target = columns.pop("source"), columns.pop("target")
        names = list(header.cells)
        for row in self.rows[start + 1 : start + 2]:
            if is_blank(row.cells[source]) and is_blank(row.cells[target]):  # A row of units.
                start += 1
                for index, unit in enumerate(row.cells):
                    if not (is_blank(unit) or meaning(names[index])[1]):
                        names[index] += f" ({unit.strip('()[]')})"
        last = max(index for index, name in enumerate(header.cells) if name)
        found = []
        for row in self.body(start + 1):
            if row.cells == header.cells or (
                is_total(row.cells[source] or row.cells[0]) and not row.cells[target]
            ):
                continue
            if not (row.cells[source] and row.cells[target]):
                raise ValueError("the row lacks a node; give both ends")
            if any(row.cells[last + 1 :]):
                raise ValueError(
                    "the row has more cells than the header; quote a cell that holds the delimiter"
                )
            values = {names[index]: self.quantity(row.cells[index]) for index in columns.values()}
            found.append(Entry(row.cells[source], row.cells[target], values, row.line))
        return found

    def body(self, start: int) -> Iterator[Row]:
        """The rows from `start`, less the titles and footnotes around them. Each becomes the draft's line."""
        rows = self.rows[start:]
        full = [index for index, row in enumerate(rows) if row.filled > 1] or [len(rows)]
        for index, row in enumerate(rows):
            self.draft.line = row.line
            if full[0] <= index <= full[-1]:
                yield row
            else:
                self.draft.notes.append(f"line {row.line} has only one cell, and was skipped")
