"""The line formats that networkx writes, but for those that are plain tables.

Its own readers give no lines, and fail on files that it writes with numpy's numbers or a grid's names.
Its Pajek reader also merges nodes that share a label.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import MAX_NODES, Draft, Edge
from routebed.topologies.importers.attributes.entries import Entry, add_edge_list, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.values import is_number

_MAX_ATTRIBUTES = 10_000
"""Characters. Python's parser needs far more memory than its input."""


def _lines(text: str, draft: Draft) -> Iterator[str]:
    """The lines that are neither empty nor comments. Each becomes the draft's line."""
    check_limits(sum(map(text.count, "\n\t ,")))
    for draft.line, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("#", "%")):
            yield line.strip()


def _names(text: str) -> list[str]:
    """The names before a link's attributes. The sign that ends them is the one that splits them."""
    sign = text[-1] if text.endswith((",", ";", "|", "\t")) else r"\s"
    return [name.strip() for name in re.findall(rf"\([^()]*\)|[^{sign}]+", text)]


def _attributes(text: str) -> dict[str, Any]:
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text[:_MAX_ATTRIBUTES])
    plain = re.sub(r"(?<=: )(-?inf|nan)(?=[,}])", r"'\1'", plain)
    with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(found := ast.literal_eval(plain), dict):
            return {str(name): value for name, value in found.items()}
    raise ValueError(f"{text!r:.60} are not a link's attributes; write them like {{'delay': 5}}")


def _split(line: str, count: int) -> tuple[list[str], dict[str, Any]]:
    before, brace, rest = line.partition("{")
    if len(names := _names(before)) != count or not all(names):
        raise ValueError(
            f"this should name {count} of the link's ends, but names {len(names)};"
            " if names have spaces in them, write the file with delimiter=','"
        )
    return names, _attributes(brace + rest) if brace else {}


def read_edge_list(text: str, draft: Draft) -> None:
    """Lines like `a b {'delay': 5}`."""
    draft.maybe_directed, entries = True, []
    for line in _lines(text, draft):
        (a, b), attributes = _split(line, 2)
        entries.append(Entry(a, b, attributes, draft.line))
    add_edge_list(draft, entries)


def read_multiline_adjacency(text: str, draft: Draft) -> None:
    """A line like `a 2` opens a node, and that many lines like `b {'delay': 5}` follow."""
    draft.maybe_directed, entries, lines = True, [], _lines(text, draft)
    for line in lines:
        if not (opening := re.fullmatch(r"(.+)[ ,;|\t](\d{1,9})", line)):
            raise ValueError("a node with its number of neighbours should stand here; write it like a 2")
        draft.node(node := opening[1].strip())
        for _ in range(int(opening[2])):
            before, brace, rest = next(lines, "").partition("{")
            if not brace:
                raise ValueError(f"{node!r} has fewer neighbours than it says; check that the file is whole")
            entries.append(Entry(node, before[:-1].strip(), _attributes(brace + rest), draft.line))
    add_edge_list(draft, entries)


def read_pajek(text: str, draft: Draft) -> None:
    section, promised, entries = "", 0, []
    nodes: dict[str, tuple[dict[str, str], int | None]] = {}
    for line in _lines(text, draft):
        first, *rest = (quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line))
        if line.startswith("*"):
            section = first.lower()
            if section == "*vertices" and rest and re.fullmatch("[0-9]{1,9}", rest[0]):
                promised = int(rest[0])
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise ValueError(f"Pajek's {first} is not read; give *Vertices N, then *Edges or *Arcs")
            draft.directed |= section.startswith("*arcs")
        elif section == "*vertices":
            if first in nodes:
                raise ValueError(f"the node {first!r} is declared twice; remove or rename one")
            place = rest[1:3] if all(map(is_number, rest[1:3])) else []
            nodes[first] = dict(zip(("label", "x", "y"), rest[:1] + place, strict=False)), draft.line
        elif section.endswith("list"):
            entries += [Entry(first, other, {}, draft.line) for other in rest]
        elif rest and section != "*network":
            weight = {"weight": rest.pop(1)} if rest[1:] and is_number(rest[1]) else {}
            entries.append(
                Entry(first, rest[0], dict(zip(rest[1::2], rest[2::2], strict=False)) | weight, draft.line)
            )
        else:
            raise ValueError("this is not a link; give two nodes by their numbers, under *Edges")
    # Nodes with nothing but a number need not be listed.
    nodes = nodes or {str(key): ({}, None) for key in range(1, min(promised, MAX_NODES + 1) + 1)}
    if len(nodes) != promised:
        draft.notes.append(f"*Vertices promises {promised} nodes, but {len(nodes)} are listed")
    if len({(each.get("x"), each.get("y")) for each, _ in nodes.values()}) == 1:
        nodes = {key: ({**each, "x": ""}, line) for key, (each, line) in nodes.items()}
    add_nodes(draft, [(key, *rest) for key, rest in nodes.items()])
    add_links(draft, entries)


def read_graph6(text: str, draft: Draft) -> None:
    """graph6 and sparse6, which pack a graph on the nodes 0, 1, ... into one line."""
    import networkx as nx
    from networkx.readwrite.graph6 import data_to_n

    packed = re.sub(r"\A>>\w+<<", "", text.strip())
    if not re.fullmatch(":?[?-~]+", packed):
        raise ValueError("this is not one graph in graph6 or sparse6; save the network on its own")
    check_limits(2 * len(packed))
    try:
        # The count comes first, so that a vast one is refused before networkx makes its nodes.
        count, _ = data_to_n([ord(sign) - 63 for sign in packed.lstrip(":")[:8]])
        for node in range(count):
            draft.node(str(node))
        graph = (nx.from_sparse6_bytes if packed[0] == ":" else nx.from_graph6_bytes)(packed.encode())
    except (nx.NetworkXError, IndexError):
        raise ValueError("this graph6 or sparse6 is cut short; check that the file is whole") from None
    for a, b in graph.edges():
        draft.link(Edge(str(a), str(b)))
