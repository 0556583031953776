"""Formats with one record a line: BRITE, REPETITA and Rocketfuel's router maps."""

from __future__ import annotations

import re
from collections.abc import Iterator

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft, Edge
from routebed.topologies.importers.attributes.remarks import stated_size
from routebed.topologies.importers.attributes.values import amount, number

_BRITE = {"Nodes": "id x y", "Edges": "id from to length delay bandwidth"}
_REPETITA = {"NODES": "label x y", "EDGES": "label src dest weight bw delay", "DEMANDS": "label src dest bw"}


def _records(text: str, draft: Draft, columns: dict[str, str]) -> Iterator[tuple[str, list[str]]]:
    """Each record with its section. A section opens with its name and its number of records."""
    section, promised, found, opened = "", 0, 0, 0

    def close() -> None:
        if found != promised:
            draft.line = opened
            raise ValueError(
                f"{section} promises {promised} entries but has {found}; check that the file is whole"
            )

    check_limits(text.count("\n"))
    for line, row in enumerate(text.split("\n"), 1):
        draft.line, fields = line, row.split()
        heading = re.fullmatch(r"(\w+):? ?\(? ?(\d{1,9}) ?\)?:?", " ".join(fields)[:40])
        if heading and heading[1] in columns:
            close()
            section, promised, found, opened = heading[1], int(heading[2]), 0, line
        elif section and fields and fields != columns[section].split() and not fields[0].startswith("#"):
            if len(fields) < len(columns[section].split()):
                raise ValueError(f"an entry of {section} is too short; give {columns[section]}")
            found += 1
            yield section, fields
    close()


def _assume(draft: Draft, note: str, size: float) -> float:
    draft.notes.append(note)
    return size


def read_brite(text: str, draft: Draft) -> None:
    unit_bps = stated_size(draft, "rate") or _assume(draft, "BRITE's bandwidths were read as Mbit/s", 1e6)
    unit_s = stated_size(draft, "delay") or _assume(draft, "BRITE's delays were read as ms", 1e-3)
    for section, row in _records(text, draft, _BRITE):
        if section == "Nodes":
            draft.node(row[0], position=(number(row[1]), number(row[2])))
        else:
            # Models of autonomous systems write -1 for no delay.
            delay_s = None if number(row[4]) < 0 else number(row[4]) * unit_s
            draft.link(Edge(row[1], row[2], amount(row[5]) * unit_bps or None, delay_s))


def read_repetita(text: str, draft: Draft) -> None:
    """Reads a graph or, into a draft whose nodes are keyed by their index as text, demands."""
    draft.directed = True
    unit_bps = stated_size(draft, "rate") or _assume(draft, "REPETITA's bw was read as kbit/s", 1e3)
    for section, row in _records(text, draft, _REPETITA):
        if section == "NODES":
            draft.node(str(len(draft.nodes)), " ".join(row[:-2]), (number(row[-2]), number(row[-1])))
        elif section == "EDGES":
            draft.link(
                Edge(row[1], row[2], amount(row[4]) * unit_bps or None, amount(row[5]), amount(row[3]))
            )
        elif not draft.nodes:
            raise ValueError(
                "these are demands without a network; give the .graph file, and this one as demands"
            )
        else:
            draft.demand(row[1], row[2], amount(row[3]) * unit_bps)
    if draft.edges:
        draft.infer_map()
        # The graphs made from the Topology Zoo have coordinates and microseconds; Rocketfuel's have neither.
        coarse = not draft.geographic and all((edge.delay_s or 0) < 1000 for edge in draft.edges)
        note = f"REPETITA's delays were read as {'milli' if coarse else 'micro'}seconds"
        unit_s = stated_size(draft, "delay") or _assume(draft, note, 1e-3 if coarse else 1e-6)
        for edge in draft.edges:
            edge.delay_s = (edge.delay_s or 0) * unit_s


def read_rocketfuel(text: str, draft: Draft) -> None:
    """A .cch map, with lines like `7 @Tokyo + bb (2) -> <8> <9> {-3} =name r0`."""
    draft.directed = True
    routers = []
    check_limits(text.count("\n") + text.count("<"))
    for draft.line, row in enumerate(text.split("\n"), 1):
        if match := re.match(r"\s*(\d+) +@(\S*)", row):
            draft.node(match[1], match[2] + match[1])
            for _ in re.findall(r"\{-\d+\}", row):
                draft.tally("link", "to a router outside the network; left out")
            routers.append((draft.line, match[1], re.findall(r"<(\d+)>", row)))
        elif row.lstrip().startswith("-"):
            draft.tally("router", "outside the network; left out")
        elif row.strip() and not row.lstrip().startswith("#"):
            raise ValueError("this is not a router of a Rocketfuel map; write it like 7 @place (1) -> <8>")
    for draft.line, router, neighbours in routers:
        for neighbour in neighbours:
            draft.link(Edge(router, neighbour))
