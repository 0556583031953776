"""GML. networkx's reader refuses the parallel links and repeated labels that the Topology Zoo is full of."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')
_READ = ("node", "edge", "units")


@dataclass
class _Block:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)

    def blocks_named(self, key: str) -> list[_Block]:
        return [block for block in self.blocks if block.key == key]


def _parse(text: str, draft: Draft) -> _Block:
    stack, key, line, count = [_Block("", 1)], None, 1, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        draft.line = line = line + token.count("\n")
        if token[0] in "\n#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isalpha():
            key = token
            check_limits(count := count + 1, len(stack))
        elif key is None or token == "]":
            raise ValueError(
                f"{token!r:.40} is out of place; GML alternates keys and values, so check the quotes"
            )
        elif token == "[":
            stack[-1].blocks.append(block := _Block(key, line))
            stack.append(block)
            key = None
        else:
            stack[-1].values[key], key = html.unescape(token.strip('"')), None
    if len(stack) > 1:
        draft.line = stack[-1].line
        raise ValueError(f"the [ of this {stack[-1].key} is never closed; check that the file is whole")
    return stack[0]


def read(text: str, draft: Draft) -> None:
    graphs = _parse(text, draft).blocks_named("graph")
    if len(graphs) != 1:
        raise ValueError(f"the file has {len(graphs)} graphs; save the network on its own")
    draft.directed = graphs[0].values.get("directed") == "1"
    add_graph_attributes(draft, graphs[0].values | {block.key: block.values for block in graphs[0].blocks})
    draft.ignore("section", *(block.key for block in graphs[0].blocks if block.key not in _READ))
    nodes = graphs[0].blocks_named("node")
    for node in nodes:
        for graphics in node.blocks_named("graphics"):
            node.values = graphics.values | node.values
    add_nodes(draft, [(node.values.get("id", ""), node.values, node.line) for node in nodes])
    edges = [(edge.values, edge.line) for edge in graphs[0].blocks_named("edge")]
    add_links(
        draft, [Entry(each.get("source", ""), each.get("target", ""), each, line) for each, line in edges]
    )
