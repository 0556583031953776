"""Lists of links: CSV with a header, and bare lists such as Rocketfuel's weights and latencies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from routebed.basics.units import parse_fraction, parse_rate, parse_time
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes import Entry, add_links, is_blank, is_number
from routebed.topologies.importers.table import Table

_WANTED = ("rate", "delay", "distance", "jitter", "loss", "queue", "cost")
_UNKNOWN = "this is not a link, nor the start of a known format; give a header like source,target,rate,delay"


def _kind(value: str) -> str:
    for kind, parse in (("rate", parse_rate), ("delay", parse_time), ("loss", parse_fraction)):
        with suppress(ValueError):
            parse(value)
            return kind
    raise ValueError(_UNKNOWN)


def _entries_without_header(table: Table, bare: str) -> Iterator[Entry]:
    """Two nodes, then values that their units explain. One bare number is allowed, and means `bare`."""
    for row in table.body(0):
        a, b, *rest = row.cells
        if not a:
            raise ValueError("this looks like a matrix; give it as demands, or list links as source,target")
        # networkx ends each line with the link's attributes, if only {}.
        values = [table.quantity(cell) for cell in rest if not is_blank(cell) and cell != "{}"]
        attributes = {bare if is_number(value) else _kind(value): value for value in values}
        if not (a and b) or len(attributes) < len(values):
            raise ValueError(_UNKNOWN)
        if any(map(is_number, values)):
            table.draft.tally("link", f"a bare number, which was read as the {bare}")
        yield Entry(a, b, attributes, row.line)


def read(text: str, draft: Draft, latencies: bool) -> None:
    """Read a list of links. With `latencies`, a bare number is a delay and not a cost.

    Rocketfuel's weights and latencies look alike, so the caller tells them apart by the file's name.
    """
    table = Table(text, draft)
    if (start := table.header()) is None:
        draft.notes.append("there is no header; each row was read as a link between its first two cells")
        entries = list(_entries_without_header(table, "delay (ms)" if latencies else "cost"))
    else:
        entries = table.entries(start, _WANTED)
    if not entries:
        raise ValueError(_UNKNOWN if start is None else "no link follows the header; add a row for each")
    for entry in entries:
        draft.line = entry.line
        draft.mention(entry.a, entry.b)
    add_links(draft, entries)
    draft.infer_direction()
