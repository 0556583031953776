"""GML. networkx's reader refuses the parallel links and repeated labels that the Topology Zoo is full of."""

import html
import re
from xml.etree.ElementTree import Element, SubElement

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.remarks import add_graph_attributes
from routebed.topologies.importers.xmlgraph import add_graph

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')


def _attributes(block: Element) -> dict[str, str]:
    drawn = block.find("graphics") if block.tag == "node" else None
    return block.attrib if drawn is None else drawn.attrib | block.attrib


def read(text: str, draft: Draft) -> None:
    """Each block in brackets becomes an element, with its values as attributes."""
    stack, key, line, count, lines = [Element("")], None, 1, 0, dict[Element, int]()
    for token in (match[0] for match in _TOKEN.finditer(text)):
        draft.line = line = line + token.count("\n")
        if token[0] in "\n#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isalpha():
            key = token
            check_limits(count := count + 1, len(stack))
        elif key is None or token == "]":
            raise ValueError(f"{token!r:.40} is out of place in GML; check the quotes and brackets")
        elif token == "[":
            stack.append(SubElement(stack[-1], key))
            lines[stack[-1]], key = line, None
        else:
            stack[-1].attrib[key], key = html.unescape(token.strip('"')), None
    if len(stack) > 1:
        draft.line = lines[stack[-1]]
        raise ValueError(f"the [ of this {stack[-1].tag} is never closed; check that the file is whole")
    if len(graphs := stack[0].findall("graph")) != 1:
        raise ValueError(f"the file has {len(graphs)} graphs; save the network on its own")
    draft.directed = graphs[0].get("directed") == "1"
    blocks = {each.tag: each.attrib for each in graphs[0] if each.tag not in ("node", "edge")}
    add_graph_attributes(draft, graphs[0].attrib | blocks)
    add_graph(graphs[0], lines, draft, _attributes)
