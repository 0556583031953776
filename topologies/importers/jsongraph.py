"""JSON: node-link graphs (networkx, D3) and MiniEdit's files, whose commands are never looked at."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import MAX_DEPTH, check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes import Entry, add_links, add_nodes, number
from routebed.topologies.importers.custom import add_mininet

Data = dict[str, Any]


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> Data:
    found: Data = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} stands twice in one object; remove one")
        found[key] = value
    return found


def parse(text: str, path: Path) -> Data | None:
    """The data, or `None` if the text may still be YAML."""
    check_limits(text.count(","))
    try:
        data: Data = json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except RecursionError:
        check_limits(0, MAX_DEPTH + 1)
    except json.JSONDecodeError as error:
        if re.search(r'"(source|src)"', text):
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


def _objects(data: Data, key: str, *needed: str) -> list[Data]:
    found = data.get(key, [])
    if not isinstance(found, list):
        raise ValueError(f"{key} is not a list; write it in [ ]")
    for index, each in enumerate(found):
        if not (isinstance(each, dict) and all(name in each for name in needed)):
            raise ValueError(f"{key}.{index} is incomplete; make it an object with {' and '.join(needed)}")
    return found


def _read_node_link(data: Data, draft: Draft) -> None:
    draft.directed = data.get("directed") is True
    links = _objects(data, "edges" if "edges" in data else "links", "source", "target")
    if isinstance(data.get("nodes"), list):
        data["nodes"] = [node if isinstance(node, dict) else {"id": node} for node in data["nodes"]]
    nodes = _objects(data, "nodes")
    keys = [str(node.get("id", node.get("name", index))) for index, node in enumerate(nodes)]
    ends = [link[end] for link in links for end in ("source", "target")]
    add_nodes(draft, [(key, node, None) for key, node in zip(keys, nodes, strict=True)])
    # D3, and networkx before 2.0, give the ends of a link as positions in the list of nodes.
    if all(type(end) is int for end in ends) and not any(type(node.get("id")) is int for node in nodes):
        draft.indexes = {str(index): index for index in range(len(keys))} | draft.indexes
    if not nodes:
        draft.mention(*map(str, ends))
    add_links(draft, [Entry(str(link["source"]), str(link["target"]), link) for link in links])


def _read_miniedit(data: Data, draft: Draft) -> None:
    def options(each: Data) -> Data:
        return found if isinstance(found := each.get("opts"), dict) else {}

    def nodes_under(key: str) -> list[tuple[str, Data]]:
        return [
            (
                str(options(each).get("hostname", f"{key[0]}{each.get('number')}")),
                {"x": each["x"], "y": -number(each["y"])},
            )
            for each in _objects(data, key, "x", "y")
        ]

    links = [
        Entry(str(each["src"]), str(each["dest"]), options(each))
        for each in _objects(data, "links", "src", "dest")
    ]
    add_mininet(draft, nodes_under("switches"), nodes_under("hosts"), links)
    draft.notes.append("MiniEdit's controllers, addresses and commands were ignored")


def reader_for(data: Data) -> Callable[[Data, Draft], None] | None:
    """`None` for routebed's own format, which JSON can also hold."""
    if "switches" in data or "hosts" in data:
        return _read_miniedit
    links = data.get("links")
    sourced = isinstance(links, list) and any(isinstance(link, dict) and "source" in link for link in links)
    return _read_node_link if sourced or data.keys() & {"edges", "directed", "multigraph"} else None
