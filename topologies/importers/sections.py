"""Formats with one record a line: BRITE, REPETITA and Rocketfuel's router maps."""

import re
from collections import Counter
from collections.abc import Iterator

from routebed.basics.units import amount, number
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft, Edge
from routebed.topologies.importers.attributes.entries import Entry, add_links, demand_bps
from routebed.topologies.importers.attributes.units import measure
from routebed.topologies.importers.tables.splitter import ROCKETFUEL_NAME

_BRITE = {"Nodes": "id x y", "Edges": "id from to length delay bandwidth"}
_REPETITA = {"NODES": "label x y", "EDGES": "label src dest weight bw delay", "DEMANDS": "label src dest bw"}


def _records(text: str, draft: Draft, columns: dict[str, str]) -> Iterator[tuple[str, list[str]]]:
    """Each record with its section. A section opens with its name and its number of records."""
    section, sections = "", list[tuple[int | None, str, int]]()
    found = Counter[int]()
    for fields in map(str.split, draft.lines(text)):
        heading = re.fullmatch(r"(\w+):? ?\(? ?(\d{1,9}) ?\)?:?", " ".join(fields)[:40])
        if heading and heading[1] in columns:
            sections.append((draft.line, section := heading[1], int(heading[2])))
        elif section and fields != columns[section].split():
            if len(fields) < len(columns[section].split()):
                raise ValueError(f"an entry of {section} is too short; give {columns[section]}")
            found[len(sections)] += 1
            yield section, fields
    for at, (draft.line, name, promised) in enumerate(sections, 1):
        if found[at] != promised:
            raise ValueError(f"{name} promises {promised} entries but has {found[at]}; get the whole file")


def read_brite(text: str, draft: Draft) -> None:
    draft.usual_units = {"rate": "Mbit/s", "delay": "ms"}
    for section, row in _records(text, draft, _BRITE):
        if section == "Nodes":
            draft.node(row[0], position=(number(row[1]), number(row[2])))
        else:
            # Models of autonomous systems write -1 for no delay.
            delay_s = None if number(row[4]) < 0 else measure(draft, "delay", row[4])
            draft.link(Edge(row[1], row[2], measure(draft, "rate", row[5]), delay_s))


def read_repetita(text: str, draft: Draft) -> None:
    """Reads a graph or, into a draft whose nodes are keyed by their index as text, demands."""
    # The graphs that were made from Rocketfuel's keep its milliseconds and its names.
    delay_unit = "ms" if ROCKETFUEL_NAME.search(text) else "us"
    draft.directed, draft.usual_units = True, {"rate": "kbit/s", "demand": "kbit/s", "delay": delay_unit}
    for section, row in _records(text, draft, _REPETITA):
        if section == "NODES":
            draft.node(str(len(draft.nodes)), " ".join(row[:-2]), (number(row[-2]), number(row[-1])))
        elif section == "EDGES":
            rate_bps, delay_s = measure(draft, "rate", row[4]), measure(draft, "delay", row[5])
            draft.link(Edge(row[1], row[2], rate_bps, delay_s, amount(row[3])))
        elif draft.nodes:
            draft.demand(row[1], row[2], demand_bps(draft, row[3]))
        else:
            raise ValueError("these are demands without a network; give them beside their .graph file")
    draft.infer_map()


def read_rocketfuel(text: str, draft: Draft) -> None:
    """A .cch map, with lines like `7 @Tokyo + bb (2) -> <8> <9> {-3} =name r0`."""
    draft.directed, links = True, []
    check_limits(text.count("<"))
    for row in draft.lines(text):
        if match := re.match(r"(\d+) +@(\S*)", row):
            draft.node(match[1], match[2] + match[1])
            for _ in re.findall(r"\{-\d+\}", row):
                draft.tally("link", "to a router outside the network; left out")
            links += [Entry(match[1], other, {}, draft.line) for other in re.findall(r"<(\d+)>", row)]
        elif row.startswith("-"):
            draft.tally("router", "outside the network; left out")
        else:
            raise ValueError("this is not a router of a Rocketfuel map; write it like 7 @place (1) -> <8>")
    add_links(draft, links)
