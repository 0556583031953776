"""A series of traffic matrices: a folder with a file for each, or one file with them all."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from routebed.basics.errors import InputError
from routebed.basics.text import read_bytes, show_count, show_some
from routebed.basics.units import show_rate
from routebed.topologies.demands import blank_demands, node_order, rates_by_pair, read_matrix
from routebed.topologies.draft import BareUnit, fold_name
from routebed.topologies.importers import Source, open_source, recognise
from routebed.topologies.importers.attributes.entries import DEMAND_PROPERTIES, Entry, add_demands
from routebed.topologies.importers.attributes.remarks import comments, stated_size
from routebed.topologies.importers.attributes.values import is_blank, is_number
from routebed.topologies.importers.tables.columns import find_header, read_entries
from routebed.topologies.importers.tables.table import Row, Table
from routebed.topologies.importers.tables.times import read_times, rows_from_header, time_column, time_unit
from routebed.topologies.importers.tables.workbook import DEMAND_SHEETS
from routebed.topologies.model import Demand, Topology

Rates = NDArray[np.float64]
_Matrix = dict[tuple[int, int], float]
_NUMPY_MAGIC = b"\x93NUMPY"
_BETWEEN_NAMES = "->", "→", "-", "_", ">", ":", "to", ""
_ESTIMATES = 5
"""Yin Zhang's Abilene files have five numbers for a pair: the measured one, and then four estimates."""
_DECIMAL_COMMA = re.compile(r"\d,(\d\d?|\d{4,})(?!\d)")
"""One that cannot be a separator of thousands."""
_NOT_MATRICES = re.compile(r"(?i)\..*|(readme|licen[cs]e)(\..*)?|thumbs\.db|desktop\.ini")
_SHAPES = "write a matrix on each line, rows of time,source,destination,rate, or a file for each in a folder"


@dataclass(frozen=True, eq=False)
class Series:
    """`rates_bps` has a row for each step, and a column for each of the `pairs` of hosts.

    `order` has the hosts' names in the order that the matrices were read in, if those have no labels.
    """

    pairs: tuple[tuple[int, int], ...]
    rates_bps: Rates
    order: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def demands(self, step: int | None = None) -> tuple[Demand, ...]:
        """Those of one step, or else their means."""
        rates = self.rates_bps.mean(axis=0) if step is None else self.rates_bps[step]
        return tuple(
            Demand(*pair, rate) for pair, rate in zip(self.pairs, rates.tolist(), strict=True) if rate
        )


def _number_lines(text: str) -> list[tuple[int, list[str]]]:
    """Each line's number and words. Where something else parts the cells, a comma belongs to its number."""
    text = re.sub(r"\Asep=.\n", "\n", re.sub(r'"([^",\n]*)"', r"\1", text))
    stripped = (line.partition("#")[0].strip(" \t,;[]") for line in text.split("\n"))
    lines = [(at, line) for at, line in enumerate(stripped, 1) if line.strip("%")]
    cells = re.split(r"[;\s]+", lines[-1][1]) if lines else []
    if len(cells) < 3 or any(not re.fullmatch(r"[^,]*(\d,\d[^,]*)?", cell) for cell in cells):
        return [(at, re.split(r"\s*[,;]\s*|\s+", line)) for at, line in lines]
    if any(_DECIMAL_COMMA.search(line) for _, line in lines):
        lines = [(at, line.replace(",", ".")) for at, line in lines]
    return [(at, re.split(r"\s*;\s*|\s+", line)) for at, line in lines]


def _only_counts(words: list[str]) -> bool:
    """Whether a line is a header that only numbers its columns, as pandas's 0,1,2 and R's V1,V2,V3 do."""
    prefix = words[-1].rstrip("0123456789")
    return any(
        own == [f"{prefix}{first + at}" for at in range(len(own))]
        for own in (words, words[1:])  # the first may be that of the times
        for first in ((0, 1) if prefix else (0,))
    )


class _Reader:
    def __init__(self, whole: Topology, unit_bps: float, order: Sequence[str]) -> None:
        self._whole = whole
        self._hosts, self.draft = blank_demands(whole)
        self.unit = self.draft.bare_unit = BareUnit(unit_bps)
        self.order = tuple(order)
        self.has_labels = True

    def read(self, path: Path) -> list[_Matrix]:
        if path.is_dir():
            return [self._read_single(file) for file in self._files_in(path)]
        with self.draft.reading(path):
            if (raw := read_bytes(path)).startswith(_NUMPY_MAGIC):
                return self._from_array(np.load(io.BytesIO(raw), allow_pickle=False))
            source = open_source(path)
            self.draft.notes += source.notes
            if isinstance(source.content, str) and (array := self._read_bare(source.content)) is not None:
                return self._from_array(array)
            return list(self._read_table(source))

    def _files_in(self, folder: Path) -> list[Path]:
        def natural(file: Path) -> list[str | int]:
            return [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", file.name))]

        entries = sorted(folder.iterdir(), key=natural)
        files = [each for each in entries if each.is_file() and not _NOT_MATRICES.fullmatch(each.name)]
        if skipped := [each.name for each in entries if each not in files and not each.name.startswith(".")]:
            self.draft.notes.append(f"skipped in {folder}: {show_some(skipped, 5)}")
        self.draft.notes.append(f"the files are played in the order {show_some([f.name for f in files], 3)}")
        return files

    def _read_single(self, file: Path) -> _Matrix:
        source, (hosts, draft) = open_source(file), blank_demands(self._whole)
        draft.bare_unit, draft.tallies, draft.ignored = self.unit, self.draft.tallies, self.draft.ignored
        with draft.reading(file):
            if isinstance(source.content, str) and (array := self._read_bare(source.content)) is not None:
                if len(found := self._from_array(array)) > 1:
                    raise ValueError(f"this has {len(found)} matrices; give it alone, or one in each file")
                return found[0]
            read_matrix(source, hosts, draft)
        self.draft.notes += [*source.notes, *draft.notes]
        return rates_by_pair(draft, self._whole)

    def _read_bare(self, text: str) -> Rates | None:
        """The numbers of a file that has nothing else, if they can be whole matrices without labels."""
        lines, count = _number_lines(text), len(self._hosts.nodes)
        if len(lines) > 1 and len(lines[0][1]) > count + 1 and _only_counts(lines[0][1]):
            self.draft.notes.append(f"line {lines.pop(0)[0]} only numbers the columns, and was skipped")
        first = lines[0][1] if lines else [""]
        width, others = len(first), sum(not is_number(word) for word in first[-count * count :])
        # In a whole matrix, a few words among the numbers are faults. In a shorter line they are labels.
        if others > (width // 3 if width >= count * count > 4 else 0):
            return None
        stamps = width - count * count  # a date and a time of day are two words
        if stamps in (1, 2) and count > 2:
            self.draft.notes.append("each line's first value was taken for its time, and is not used")
        elif width in (count * count, count * (count - 1), _ESTIMATES * count * count) or (
            width == count and len(lines) % count == 0
        ):
            stamps = 0
        elif width > max(4, count + 1):
            self.draft.line = lines[0][0]
            raise ValueError(
                f"the line has {width} numbers, but a matrix of {count} nodes has {count * count};"
                " give the network that the series was made for"
            )
        else:
            return None
        rows = []
        for self.draft.line, words in lines:
            if len(words) != width:
                raise ValueError(f"the line has {len(words)} values, and the first has {width}; mend it")
            if wrong := [word for word in words[stamps:] if not is_number(word) or float(word) < 0]:
                raise ValueError(f"{wrong[0]!r:.40} is not a rate; write a number, and 0 for none")
            rows.append(list(map(float, words[stamps:])))
        self.draft.line = None
        self.draft.remarks += comments(text)
        return np.array(rows)

    def _from_array(self, array: Rates) -> list[_Matrix]:
        count, draft = len(self._hosts.nodes), self.draft
        if array.dtype.kind not in "iuf" or not array.size or not (array.min() >= 0 and array.max() < 1e30):
            raise ValueError("this has values that are no rates; give numbers from 0 up")
        self.has_labels, self.order = False, self.order or tuple(node_order(self._hosts, draft))
        ends = [self._whole.first_host + draft.index(draft.respell(name)) for name in self.order]
        if sorted(ends) != list(range(self._whole.first_host, self._whole.first_host + count)):
            raise ValueError(f"`order` must name each of the {count} hosts once")
        pairs, width = list(product(ends, ends)), array.shape[-1] if array.ndim else 0
        if width == _ESTIMATES * len(pairs):
            draft.notes.append("of each pair's five values the first was taken, as in Yin Zhang's files")
            array = array[..., ::_ESTIMATES]
        elif width == len(pairs) - count and count > 2:
            pairs = list(permutations(ends, 2))
        elif width not in (count, len(pairs)) or array.size % len(pairs):
            raise ValueError(f"the shape {array.shape} is no series of {count} by {count} matrices")
        unit_bps = stated_size(draft, "demand")
        if unit_bps is None:
            unit_bps = self.unit.bps
            self.unit.convert(float(array.max()))
        rows = (unit_bps * array.reshape(-1, len(pairs)).astype(float)).tolist()
        matrices = [dict(zip(pairs, row, strict=True)) for row in rows]
        if any([matrix.pop((end, end), 0) for matrix in matrices for end in ends]):  # noqa: C419 (pops all)
            draft.notes.append("the traffic from a node to itself was dropped")
        return matrices

    def _read_table(self, source: Source) -> Iterator[_Matrix]:
        draft = self.draft
        if not isinstance(table := recognise(source, draft, DEMAND_SHEETS), Table) or not table.body():
            raise ValueError(f"this is no series of matrices; {_SHAPES}")
        start = find_header(table)
        steps = self._read_wide(table) if start is None else self._read_long(table, start)
        gaps_s = {round(later - earlier, 6) for earlier, later in pairwise(sorted(steps))}
        if len(gaps_s) > 1:
            draft.notes.append("the series' times are unevenly spaced; each matrix still plays for one step")
        for _, entries in sorted(steps.items()):
            draft.demands = []
            add_demands(draft, entries)
            yield rates_by_pair(draft, self._whole)

    def _read_long(self, table: Table, start: int) -> dict[float, list[Entry]]:
        """A row for each time and pair."""
        header = table.rows[start]
        if (column := time_column(header)) is None:
            self.draft.line = header.line
            raise ValueError(f"no column is called time or step; {_SHAPES}")
        entries, by_line = read_entries(table, start, DEMAND_PROPERTIES), {r.line: r for r in table.rows}
        self.draft.ignored.get("column", {}).pop(header.cells[column], None)
        self.draft.ignored = {noun: names for noun, names in self.draft.ignored.items() if names}
        rows = [by_line[entry.line or 0] for entry in entries]
        times_s = read_times(table, rows, column, time_unit(header.cells[column]) or "")
        steps = defaultdict(list)
        for time_s, entry in zip(times_s, entries, strict=True):
            steps[time_s].append(entry)
        return steps

    def _read_wide(self, table: Table) -> dict[float, list[Entry]]:
        """A row for each time, and a column for each pair."""
        header, *rows = rows_from_header(table)
        pairs, column = self._pairs_named(header), time_column(header)
        if not pairs:
            raise ValueError(f"this is no series of matrices of {self._whole.name}; {_SHAPES}")
        if unknown := [name for at, name in enumerate(header.cells) if at not in (*pairs, column) and name]:
            self.draft.line = header.line
            raise ValueError(f"the column {unknown[0]!r} names no pair of hosts; write it like A->B")
        table.skip_all_but([header, *rows])
        times_s: Sequence[float] = range(len(rows))
        if column is not None:
            times_s = read_times(table, rows, column, time_unit(header.cells[column]) or "")
        steps: dict[float, list[Entry]] = {}
        for time_s, row in zip(times_s, rows, strict=True):
            self.draft.line = row.line
            if time_s in steps:
                raise ValueError("an earlier row has the same time; remove one")
            cells = {pair: row.cells[at] for at, pair in pairs.items()}
            steps[time_s] = [
                Entry(*pair, {} if is_blank(cell) else {"demand": table.quantity(cell)}, row.line)
                for pair, cell in cells.items()
            ]
        return steps

    def _pairs_named(self, header: Row) -> dict[int, tuple[str, str]]:
        names = {fold_name(name): str(name) for name in self.draft.indexes}
        names |= {spelling: str(name) for spelling, name in self.draft.spellings.items()}
        found = {}
        for at, whole in enumerate(map(fold_name, header.cells)):
            for cell, sign in product((whole, whole.removeprefix("od_")), _BETWEEN_NAMES):
                cuts = (cut for cut in range(1, len(cell)) if cell.startswith(sign, cut))
                halves = ((cell[:cut].strip(), cell[cut + len(sign) :].strip()) for cut in cuts)
                if len(ways := {(names[a], names[b]) for a, b in halves if a in names and b in names}) == 1:
                    found[at] = ways.pop()
                    break
        return found


def load_series(
    path: Path, topology: Topology, unit_bps: float | None = None, order: Sequence[str] = ()
) -> Series:
    """`unit_bps` is that of numbers without one. `order` names the rows of matrices without labels."""
    reader = _Reader(topology, unit_bps or 1, order)
    matrices, largest = reader.read(path), reader.unit.largest
    pairs = tuple(sorted({pair for matrix in matrices for pair, rate in matrix.items() if rate}))
    if not pairs:
        raise InputError(f"{path}: there is no demand above 0; {_SHAPES}")
    if unit_bps and not largest:
        raise InputError(f"{path}: the demands have a unit of their own; give none, and scale them instead")
    if order and reader.has_labels:
        raise InputError(f"{path}: the matrices have labels; remove `order`")
    if largest and not unit_bps:
        name = "bit/s"
        if largest < 1e6:  # the same rule as for one matrix, but for all the steps together
            reader, name = _Reader(topology, 1e6, order), "Mbit/s"
            matrices = reader.read(path)
        reader.draft.notes.append(f"the series has no unit; read as {name}")
    rates_bps = np.array([[matrix.get(pair, 0.0) for pair in pairs] for matrix in matrices])
    totals_bps = rates_bps.sum(axis=1)
    summary = (
        f"{path.name} has {show_count(len(matrices), 'step')},"
        f" with {show_rate(totals_bps.min())} to {show_rate(totals_bps.max())} in all"
    )
    return Series(pairs, rates_bps, reader.order, (summary, *reader.draft.assumptions()))
