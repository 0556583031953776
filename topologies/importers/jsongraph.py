"""JSON: the graphs of networkx, D3 and TopoHub."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import MAX_DEPTH, check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_demands, add_edge_list, add_links
from routebed.topologies.importers.attributes.names import looseness, meaning
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes
from routebed.topologies.importers.emulators import miniedit
from routebed.topologies.importers.records import Data, objects

_READ = ("nodes", "edges", "links", "adjacency", "graph")


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> Data:
    found: Data = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} stands twice in one object; remove one")
        found[key] = value
    return found


def parse(text: str, path: Path) -> Data | list[Any] | None:
    """The data, or `None` if the text may still be YAML. Decimals stay text, as 1.10 may be a name."""
    check_limits(text.count(","))
    try:
        data: Data | list[Any] = json.loads(text, parse_float=str, object_pairs_hook=_refuse_repeated_keys)
    except RecursionError:
        check_limits(0, MAX_DEPTH + 1)
    except json.JSONDecodeError as error:
        if re.search(r'"(source|src|adjacency)"', text):
            raise InputError(
                f"{path}, line {error.lineno}: not JSON ({error.msg}); check commas and quotes"
            ) from None
        return None
    level: list[Any] = [data]
    for depth in range(1, MAX_DEPTH + 2):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
        check_limits(0, depth if level else 0)
    return data


def _end_keys(link: Data) -> list[str]:
    """The keys that hold the two ends of a link or a demand, or as many as it has."""
    keys = sorted(link, key=looseness)
    found = (next((key for key in keys if meaning(key)[0] == end), None) for end in ("source", "target"))
    return [key for key in found if key]


def _entries(data: Data, key: str) -> list[Entry]:
    found = []
    for index, each in enumerate(objects(data, key)):
        if len(keys := _end_keys(each)) < 2:
            raise ValueError(f"{key}.{index} is incomplete; make it an object with source and target")
        rest = {name: value for name, value in each.items() if name not in keys}
        found.append(Entry(each[keys[0]], each[keys[1]], rest))
    return found


def _as_text(entries: list[Entry]) -> list[Entry]:
    return [replace(entry, a=str(entry.a), b=str(entry.b)) for entry in entries]


def _demands(holder: Data) -> list[Entry]:
    """A list of objects or, as in TopoHub, a rate under each source and destination."""
    if not isinstance(rows := holder.get("demands"), dict):
        return _as_text(_entries(holder, "demands")) if rows else []
    if not all(isinstance(row, dict) for row in rows.values()):
        raise ValueError('demands has an unknown shape; write it like {"a": {"b": 5}}')
    return [Entry(a, b, {"demand": rate}) for a, row in rows.items() for b, rate in row.items()]


def _add_graph(data: Data, draft: Draft, nodes: list[Data], links: list[Entry]) -> None:
    """`data` has the rest of the graph: its direction, its own attributes and its demands."""
    draft.directed = str(data.get("directed")).lower() == "true"
    own = data.get("graph")
    if isinstance(own, list):  # networkx writes pairs in its adjacency and Cytoscape data.
        own = {str(pair[0]): pair[1] for pair in own if isinstance(pair, list) and len(pair) == 2}
    own = {key: value for key, value in data.items() if key not in _READ} | (
        own if isinstance(own, dict) else {}
    )
    add_graph_attributes(draft, own)
    sections = (key for key, value in own.items() if value and isinstance(value, list | dict))
    draft.ignore("section", *(key for key in sections if key not in ("demands", "units")))
    keys = [str(node.get("id", node.get("name", index))) for index, node in enumerate(nodes)]
    add_nodes(draft, [(key, node, None) for key, node in zip(keys, nodes, strict=True)])
    (add_links if nodes else add_edge_list)(draft, _as_text(_by_position(nodes, keys, links)))
    if demands := _demands(own):
        add_demands(draft, demands)
        draft.note_one_way_demands()


def _by_position(nodes: list[Data], keys: list[str], links: list[Entry]) -> list[Entry]:
    """D3, and networkx before 2.0, give the ends of a link as positions in the list of nodes."""
    ends = [end for link in links for end in (link.a, link.b)]
    ids = {str(node["id"]) for node in nodes if "id" in node}
    positions = all(type(end) is int and 0 <= end < len(keys) for end in ends)
    if not positions or ids.issuperset(map(str, ends)) or any(type(node.get("id")) is int for node in nodes):
        return links
    return [replace(link, a=keys[cast(int, link.a)], b=keys[cast(int, link.b)]) for link in links]


def _nodes(data: Data) -> list[Data]:
    nodes = data.get("nodes", [])
    if isinstance(nodes, dict):
        return [{**(node if isinstance(node, dict) else {}), "id": key} for key, node in nodes.items()]
    if not isinstance(nodes, list):
        raise ValueError("nodes is not a list; write it in [ ]")
    return [node if isinstance(node, dict) else {"id": node} for node in nodes]


def read_node_link(data: Data, draft: Draft) -> None:
    if data.get("edges") and data.get("links"):
        raise ValueError("there are both edges and links; put them all under one of the two")
    _add_graph(data, draft, _nodes(data), _entries(data, "edges" if data.get("edges") else "links"))


def _read_adjacency(data: Data, draft: Draft) -> None:
    nodes, lists = objects(data, "nodes", "id"), data["adjacency"]
    if not (isinstance(lists, list) and len(lists) == len(nodes)):
        raise ValueError("adjacency does not match nodes; give it a list of neighbours for each node")
    links = [
        Entry(str(node["id"]), str(link["id"]), link)
        for node, neighbours in zip(nodes, lists, strict=True)
        for link in objects({"adjacency": neighbours}, "adjacency", "id")
    ]
    # An undirected link stands under both its ends, so it is read as two directions.
    _add_graph(data | {"directed": True}, draft, nodes, links)


def _read_cytoscape(data: Data, draft: Draft) -> None:
    if not isinstance(elements := data["elements"], dict):
        raise ValueError("elements has an unknown shape; make it an object with nodes and edges")
    inner = {key: [each["data"] for each in objects(elements, key, "data")] for key in ("nodes", "edges")}
    rest = {key: value for key, value in data.items() if key not in ("elements", "data")}
    read_node_link(rest | inner | {"graph": data.get("data")}, draft)


def _read_tree(data: Data, draft: Draft) -> None:
    nodes, links = [data], []
    for node in nodes:
        nodes += (children := objects(node, "children", "id"))
        links += [Entry(str(node["id"]), str(child["id"]), {}) for child in children]
    _add_graph({}, draft, nodes, links)


def has_node_links(data: Data) -> bool:
    """Whether the links are objects with a source and a target, which routebed's own never are."""
    links = data.get("edges") or data.get("links")
    return isinstance(links, list) and any(
        isinstance(link, dict) and len(_end_keys(link)) == 2 for link in links
    )


def reader_for(data: Data) -> Callable[[Data, Draft], None] | None:
    """`None` for routebed's own format, which JSON can also hold."""
    if "nodes" not in data and data.keys() & {"switches", "hosts"}:
        return miniedit.read
    if "adjacency" in data:
        return _read_adjacency
    if "elements" in data:
        return _read_cytoscape
    if data.keys() >= {"id", "children"}:
        return _read_tree
    return (
        read_node_link if has_node_links(data) or data.keys() & {"edges", "directed", "multigraph"} else None
    )


def as_rows(data: list[Any]) -> list[list[str]]:
    """A list of records, or of lists, as the rows of a table."""
    if all(isinstance(each, dict) for each in data):
        names = list(dict.fromkeys(name for each in data for name in each))
        check_limits(len(names) * len(data))
        data = [names, *([each.get(name) for name in names] for each in data)]
    if not all(isinstance(each, list) for each in data):
        raise ValueError(
            'this list holds no links or demands; write each like {"source": "a", "target": "b"}'
        )
    return [["" if cell is None else str(cell) for cell in row] for row in data]
