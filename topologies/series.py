"""A series of traffic matrices: a folder with a file for each, or one file with them all."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from routebed.basics.errors import InputError
from routebed.basics.text import show_count, show_some
from routebed.basics.units import show_rate
from routebed.topologies.demands import blank_demands, read_matrix
from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, read_table
from routebed.topologies.importers.tables.series import SHAPES, Step, read_array, read_steps
from routebed.topologies.importers.tables.workbook import DEMAND_SHEETS
from routebed.topologies.model import Demand, Topology

_NOT_MATRICES = re.compile(r"(?i)\..*|(readme|licen[cs]e)(\..*)?|thumbs\.db|desktop\.ini")


@dataclass(frozen=True, eq=False)
class Series:
    """`rates_bps` has a row for each matrix, and a column for each of the `pairs` of hosts.

    `edges` are the times at which the matrices start, and the last one ends, counted in steps.
    `order` has the hosts' names in the order that the matrices were read in, if those have no labels.
    """

    pairs: tuple[tuple[int, int], ...]
    rates_bps: NDArray[np.float64]
    edges: tuple[float, ...]
    order: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def means_bps(self) -> NDArray[np.float64]:
        return np.asarray(np.average(self.rates_bps, axis=0, weights=np.diff(self.edges)))

    def count_edges(self, steps: float) -> int:
        """How many `edges` come before that time. The first always counts."""
        return max(1, int(np.searchsorted(self.edges, steps - 1e-9)))

    def demands(self, step: int | None = None) -> tuple[Demand, ...]:
        """Those of one matrix, or else their means over time."""
        rates = (self.means_bps if step is None else self.rates_bps[step]).tolist()
        return tuple(Demand(*pair, rate) for pair, rate in zip(self.pairs, rates, strict=True) if rate)


def _natural_order(file: Path) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", file.name))]


def _read_folder(folder: Path, shared: Draft) -> Iterator[Step]:
    entries = sorted(folder.iterdir(), key=_natural_order)
    files = [each for each in entries if each.is_file() and not _NOT_MATRICES.fullmatch(each.name)]
    shared.ignore("file", *(each.name for each in entries if each not in files and each.name[0] != "."))
    shared.notes.append(f"the files are played in the order {show_some([f.name for f in files], 3)}")
    for step, file in enumerate(files):
        read_matrix(file, draft := replace(shared, demands=[], remarks=[], stated_units={}, usual_units={}))
        yield step, draft.take_demands()


def _read(path: Path, draft: Draft) -> Iterator[Step]:
    if path.is_dir():
        return _read_folder(path, draft)
    if isinstance(raw := (source := open_source(path)).content, bytes) and raw.startswith(b"\x93NUMPY"):
        return read_array(raw, draft)
    return read_steps(read_table(source, draft, SHAPES, DEMAND_SHEETS))


def load_series(
    path: Path, whole: Topology, unit_bps: float | None = None, order: Sequence[str] = ()
) -> Series:
    """`unit_bps` is that of numbers without one. `order` names the rows of matrices without labels."""
    draft = replace(blank_demands(whole), is_series=True, given_unit_bps=unit_bps, order=list(order))
    with draft.reading(path):
        steps = dict(sorted(_read(path, draft), key=lambda step: step[0]))
    pairs = sorted({pair for matrix in steps.values() for pair, rate in matrix.items() if rate})
    if not pairs:
        raise InputError(f"{path}: there is no demand above 0; {SHAPES}")
    if unit_bps and "unit" not in draft.assumed:
        raise InputError(f"{path}: the demands have a unit of their own; give none, and scale them instead")
    if order and "order" not in draft.assumed:
        raise InputError(f"{path}: the matrices have labels; remove `order`")
    times = np.array([*steps]) - min(steps)
    times = times / np.quantile(np.diff(times).tolist() or [1], 0.5, method="lower")
    starts = np.where(np.isclose(times, times.round()), times.round(), times).tolist()  # Dates are rounded.
    if starts != list(range(len(starts))):
        draft.notes.append(f"the times are uneven, so the series lasts {starts[-1] + 1:g} times its `step`")
    rates_bps = np.array([[matrix.get(pair, 0.0) for pair in pairs] for matrix in steps.values()])
    least, most = (show_rate(end(rates_bps.sum(axis=1))) for end in (min, max))
    draft.notes.insert(0, f"{path.name} has {show_count(len(steps), 'step')}, with {least} to {most} in all")
    ends = tuple((whole.first_host + a, whole.first_host + b) for a, b in pairs)
    return Series(ends, rates_bps, (*starts, starts[-1] + 1), tuple(draft.order), draft.assumptions())
