"""XML: GraphML (Topology Zoo, networkx, yEd) and GEXF, and the way to the other formats in XML."""

from collections.abc import Callable
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from routebed.basics.units import number
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers import sndlib, totem
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes

Lines = dict[Element, int]


class _Builder(TreeBuilder):
    """Drops namespaces, keeps to the limits and records each element's line."""

    def __init__(self, draft: Draft) -> None:
        super().__init__()
        self.draft, self.depth = draft, 0
        self.lines: dict[Element, int] = {}
        self.parser: Any = DefusedXMLParser(target=self)

    def start(self, tag: Any, attrs: dict[Any, Any], /) -> Element:
        element = super().start(tag.rpartition("}")[2], attrs)
        self.lines[element] = self.draft.line = self.parser.parser.CurrentLineNumber
        self.depth += 1
        check_limits(len(self.lines), self.depth)
        return element

    def end(self, tag: Any, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def add_graph(root: Element, lines: Lines, draft: Draft, own: Callable[[Element], dict[str, Any]]) -> None:
    """Add the elements `node` and `edge`. `own` gives the attributes of one."""
    nodes, edges = [node for node in root.iter("node") if node.find("graph") is None], list(root.iter("edge"))
    keys = [(key.get("for", "all"), key) for key in root.iterfind(".//default/..")]
    check_limits(len(keys) * (len(nodes) + len(edges)))  # A default counts once for each element.

    def attributes(element: Element) -> dict[str, Any]:
        mine = (key for kind, key in keys if kind in (element.tag, "all"))
        return {k.get("attr.name") or k.get("id", ""): k.findtext("default") for k in mine} | own(element)

    add_nodes(draft, [(node.get("id", ""), attributes(node), lines[node]) for node in nodes])
    add_links(draft, [Entry(e.get("source"), e.get("target"), attributes(e), lines[e]) for e in edges])


def _read_graphml(root: Element, lines: Lines, draft: Draft) -> None:
    """networkx decodes the data. Its graphs would lose the links' lines, order and direction."""
    from networkx.readwrite.graphml import GraphMLReader

    reader = GraphMLReader()
    reader.NS_GRAPHML = reader.NS_Y = ""
    names = {key.get("id"): key.get("attr.name") for key in root.iter("key")}
    used = {data.get("key") for data in root.iter("data")}
    keys = {key: {"name": names.get(key) or key or "", "type": str} for key in used}
    attributes = partial(reader.decode_data_elements, keys)
    for box in root.iter("Geometry"):  # In yEd, y runs downwards.
        box.set("y", str(-number(box.get("y", 0))))
    if len(graphs := root.findall("graph")) != 1 or root.find(".//hyperedge") is not None:
        draft.line = None
        raise ValueError("GraphML must hold one graph, without hyperedges; save the network on its own")
    draft.directed = graphs[0].get("edgedefault") == "directed"
    add_graph_attributes(draft, attributes(root) | attributes(graphs[0]))
    described = (each for each in (root, *root) if each.findtext("desc"))
    draft.remarks += [f"{names.get(each.get('id')) or ''}: {each.findtext('desc')}" for each in described]
    add_graph(root, lines, draft, attributes)


def _read_gexf(root: Element, lines: Lines, draft: Draft) -> None:
    titles = {}
    for group in root.iterfind("graph/attributes"):
        for each in group:  # These become like GraphML's keys.
            titles[group.get("class"), each.get("id")] = title = each.get("title", "")
            each.attrib |= {"for": group.get("class", ""), "attr.name": title}

    def attributes(element: Element) -> dict[str, Any]:
        values = {each.get("for", each.get("id", "")): each.get("value") for each in element.iter("attvalue")}
        found = element.attrib | {titles.get((element.tag, key), key): value for key, value in values.items()}
        return found | next((place.attrib for place in element.iterfind("position")), {})

    draft.directed = root.find("graph[@defaultedgetype='directed']") is not None
    draft.remarks += [each.text or "" for each in root.iterfind("meta/description")]
    add_graph(root, lines, draft, attributes)


_READERS = {
    "graphml": _read_graphml,
    "gexf": _read_gexf,
    "network": sndlib.read_xml,
    "domain": totem.read_domain,
    "TrafficMatrixFile": totem.read_matrix,
}


def read(text: str, draft: Draft) -> None:
    builder = _Builder(draft)
    try:
        # XML allows no blank lines before its declaration. Moving them behind it keeps the line numbers.
        head, bracket, rest = text.partition("<")
        builder.parser.feed(bracket + rest.replace(">", ">" + head, 1))
        root = builder.parser.close()
    except DefusedXmlException:
        raise ValueError("XML entities are refused, as they can grow endlessly; write them out") from None
    except ParseError as error:
        draft.line = error.position[0]
        raise ValueError(f"not XML ({ErrorString(error.code)}); check that the file is whole") from None
    if root.tag not in _READERS:
        draft.line = builder.lines[root]
        raise ValueError(f"<{root.tag}> starts none of GraphML, GEXF, SNDlib and TOTEM; export it as GraphML")
    _READERS[root.tag](root, builder.lines, draft)
