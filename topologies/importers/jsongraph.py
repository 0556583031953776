"""JSON: the graphs of networkx, D3 and TopoHub."""

import json
import re
from collections import Counter
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_demands, add_links
from routebed.topologies.importers.attributes.names import looseness, meaning
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes
from routebed.topologies.importers.tables.table import Exact, Row

Data = dict[str, Any]
_READ = ("nodes", "edges", "links", "adjacency", "graph")


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> Data:
    if len(found := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} stands twice in one object; remove one")
    return found


def parse(text: str, draft: Draft) -> Any:
    """The data, or `None` if the text may still be YAML. Decimals stay text, as 1.10 may be a name."""
    draft.check_values(text.count(","))
    # Python's parser would crash on deep nesting, so the brackets outside of strings are counted first.
    brackets = re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^][{}"]+', "", text)[:4_000_000]
    check_limits(len(brackets) // 3, max(accumulate(1 if sign in "[{" else -1 for sign in brackets)))
    try:
        return json.loads(text, parse_float=Exact, object_pairs_hook=_refuse_repeated_keys)
    except json.JSONDecodeError as error:
        if not re.search(r'"(source|src|adjacency)"', text):
            return None
        draft.line = error.lineno
        raise ValueError(f"not JSON ({error.msg}); check commas and quotes") from None


def objects(data: Data, key: str, *needed: str) -> list[Data]:
    """The objects under `key`, each of which must have the `needed` keys."""
    if not isinstance(found := data.get(key, []), list):
        raise ValueError(f"{key} is not a list; write it in [ ]")
    for index, each in enumerate(found):
        if not (isinstance(each, dict) and all(name in each for name in needed)):
            raise ValueError(f"{key}.{index} is incomplete; make it an object with {' and '.join(needed)}")
    return found


def _end_keys(link: Data) -> list[str]:
    """The keys that hold the two ends of a link or a demand, or as many as it has."""
    keys = {meaning(key)[0]: key for key in sorted(link, key=looseness)[::-1]}
    return [keys[end] for end in ("source", "target") if end in keys]


def _entries(data: Data, key: str, name: Callable[[Any], Any] = str) -> list[Entry]:
    """`name` gives the key of the node that an end stands for."""
    found = []
    for index, each in enumerate(objects(data, key)):
        if len(keys := _end_keys(each)) < 2:
            raise ValueError(f"{key}.{index} is incomplete; make it an object with source and target")
        rest = {attribute: value for attribute, value in each.items() if attribute not in keys}
        found.append(Entry(name(each[keys[0]]), name(each[keys[1]]), rest))
    return found


def _demands(holder: Data, draft: Draft) -> list[Entry]:
    """A list of objects or, as in TopoHub, SNDlib's Mbit/s under each source and destination."""
    if not isinstance(rows := holder.get("demands"), dict):
        return _entries(holder, "demands") if rows else []
    if not all(isinstance(row, dict) for row in rows.values()):
        raise ValueError('demands has an unknown shape; write it like {"a": {"b": 5}}')
    draft.usual_units["demand"] = "Mbit/s"
    return [Entry(a, b, {"demand": rate}) for a, row in rows.items() for b, rate in row.items()]


def _add_graph(data: Data, draft: Draft, nodes: list[Data], links: list[Entry]) -> None:
    """`data` has the rest of the graph: its direction, its own attributes and its demands."""
    draft.directed = str(data.get("directed")).lower() == "true"
    own, graph = {key: value for key, value in data.items() if key not in _READ}, data.get("graph")
    if isinstance(graph, list):  # networkx writes pairs in its adjacency and Cytoscape data.
        graph = {str(pair[0]): pair[1] for pair in graph if isinstance(pair, list) and len(pair) == 2}
    add_graph_attributes(draft, own := own | (graph if isinstance(graph, dict) else {}))
    keys = [str(node.get("id", node.get("name", index))) for index, node in enumerate(nodes)]
    add_nodes(draft, [(key, node, None) for key, node in zip(keys, nodes, strict=True)])
    # D3, and networkx before 2.0, give the ends of a link as positions in the list of nodes.
    ends, ids = [end for link in links for end in link[:2]], [node["id"] for node in nodes if "id" in node]
    positions = all(type(end) is int and 0 <= end < len(keys) for end in ends) and int not in map(type, ids)
    name: Any = keys.__getitem__ if positions and not set(map(str, ends)) <= set(map(str, ids)) else str
    add_links(draft, [Entry(name(a), name(b), rest) for a, b, rest, _ in links], declares_ends=not nodes)
    add_demands(draft, _demands(own, draft))
    draft.note_one_way_demands()


def read_node_link(data: Data, draft: Draft) -> None:
    if data.get("edges") and data.get("links"):
        raise ValueError("there are both edges and links; put them all under one of the two")
    if isinstance(nodes := data.get("nodes", []), dict):
        nodes = [{**(node if isinstance(node, dict) else {}), "id": key} for key, node in nodes.items()]
    if not isinstance(nodes, list):
        raise ValueError("nodes is not a list; write it in [ ]")
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    _add_graph(data, draft, nodes, _entries(data, "edges" if data.get("edges") else "links", lambda end: end))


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


def has_links(data: Any) -> bool:
    """Whether the links are objects with a source and a target, which routebed's own never are."""
    links = isinstance(data, dict) and (data.get("edges") or data.get("links"))
    return isinstance(links, list) and any(isinstance(each, dict) and _end_keys(each)[1:] for each in links)


def reader_for(data: Data) -> Callable[[Data, Draft], None] | None:
    """`None` for routebed's own format, which JSON can also hold."""
    if "adjacency" in data:
        return _read_adjacency
    if "elements" in data:
        return _read_cytoscape
    if data.keys() >= {"id", "children"}:
        return _read_tree
    return read_node_link if has_links(data) or data.keys() & {"edges", "directed", "multigraph"} else None


def as_rows(data: list[Any]) -> list[Row]:
    """A list of records, or of lists, as the rows of a table."""
    if all(isinstance(each, dict) for each in data):
        names = list(dict.fromkeys(name for each in data for name in each))
        check_limits(len(names) * len(data))
        data = [names, *([each.get(name) for name in names] for each in data)]
    if not all(isinstance(each, list) for each in data):
        raise ValueError('this list holds no records; write each like {"source": "a", "target": "b"}')
    texts = ([c if isinstance(c, str) else "" if c is None else str(c) for c in row] for row in data)
    return [Row(*each) for each in enumerate(texts, 1)]
