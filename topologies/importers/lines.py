"""The line formats that networkx writes, but for those that are plain tables.

Its own readers give no lines, and fail on files that it writes with numpy's numbers or a grid's names.
Its Pajek reader also merges nodes that share a label.
"""

import ast
import re
import warnings
from contextlib import suppress
from typing import Any

from routebed.basics.units import is_number
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import MAX_NODES, Draft, Edge
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import NodeEntry, add_nodes

_MAX_ATTRIBUTES = 10_000
"""Characters. Python's parser needs far more memory than its input."""


def _attributes(text: str) -> dict[str, Any]:
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text[:_MAX_ATTRIBUTES])
    plain = re.sub(r"(?<=: )(-?inf|nan)(?=[,}])", r"'\1'", plain)
    with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(found := ast.literal_eval(plain), dict):
            return {str(name): value for name, value in found.items()}
    raise ValueError(f"{text!r:.60} are not a link's attributes; write them like {{'delay': 5}}")


def read_edge_list(text: str, draft: Draft) -> None:
    """Lines like `a b {'delay': 5}`. The sign that ends the two names is the one that splits them."""
    draft.headerless = True
    for line in draft.lines(text):
        ends, brace, rest = line.partition("{")
        sign = ends[-1] if ends.endswith((",", ";", "|", "\t")) else r"\s"
        if len(names := [name.strip() for name in re.findall(rf"\([^()]*\)|[^{sign}]+", ends)]) != 2:
            raise ValueError(f"this names {len(names)} ends; for names with spaces, use delimiter=','")
        attributes = _attributes(brace + rest or "{}")
        add_links(draft, [Entry(names[0], names[1], attributes, draft.line)], declares_ends=True)


def read_multiline_adjacency(text: str, draft: Draft) -> None:
    """A line like `a 2` opens a node, and that many lines like `b {'delay': 5}` follow."""
    draft.headerless, entries, lines = True, [], draft.lines(text)
    for line in lines:
        if not (opening := re.fullmatch(r"(.+)[ ,;|\t](\d{1,9})", line)):
            raise ValueError("a node with its number of neighbours should stand here; write it like a 2")
        draft.node(node := opening[1].strip())
        for _ in range(int(opening[2])):
            before, brace, rest = next(lines, "").partition("{")
            if not brace:
                raise ValueError(f"{node!r} has fewer neighbours than it says; check that the file is whole")
            entries.append(Entry(node, before[:-1].strip(), _attributes(brace + rest), draft.line))
    add_links(draft, entries, declares_ends=True)


def read_pajek(text: str, draft: Draft) -> None:
    check_limits(text.count(" ") + text.count("\t"))
    section, promised, entries, nodes = "", 0, [], list[NodeEntry]()
    for line in draft.lines(text):
        first, *rest = (quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line))
        if line.startswith("*"):
            section = first.lower()
            if section == "*vertices" and rest and re.fullmatch("[0-9]{1,9}", rest[0]):
                promised = min(int(rest[0]), MAX_NODES + 1)
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise ValueError(f"Pajek's {first} is not read; give *Vertices N, then *Edges or *Arcs")
            draft.directed |= section.startswith("*arcs")
        elif section == "*vertices":
            place = rest[1:3] if all(map(is_number, rest[1:3])) else []
            nodes.append((first, dict(zip(("label", "x", "y"), rest[:1] + place, strict=False)), draft.line))
        elif section.endswith("list"):
            entries += [Entry(first, other, {}, draft.line) for other in rest]
        elif rest and section != "*network":
            weight = {"weight": rest.pop(1)} if rest[1:] and is_number(rest[1]) else {}
            attributes = dict(zip(rest[1::2], rest[2::2], strict=False))
            entries.append(Entry(first, rest[0], attributes | weight, draft.line))
        else:
            raise ValueError("this is not a link; give two nodes by their numbers, under *Edges")
    if nodes and len(nodes) != promised:
        draft.notes.append(f"*Vertices promises {promised} nodes, but {len(nodes)} are listed")
    # Nodes with nothing but a number need not be listed.
    add_nodes(draft, nodes or [(str(key), {}, None) for key in range(1, promised + 1)])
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
