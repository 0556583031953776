"""XML: GraphML (Topology Zoo, networkx, yEd) and GEXF, and the way to the other formats in XML."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers import sndlib, totem
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes
from routebed.topologies.importers.attributes.values import number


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


def _add_graph(
    root: Element, lines: dict[Element, int], draft: Draft, attributes: Callable[[Element], dict[str, Any]]
) -> None:
    plain = [node for node in root.iter("node") if node.find("graph") is None]
    # A default counts once for each element that it could apply to.
    check_limits(len(root.findall(".//default")) * (len(plain) + len(root.findall(".//edge"))))
    add_nodes(draft, [(node.get("id", ""), attributes(node), lines[node]) for node in plain])
    edges = root.iter("edge")
    add_links(
        draft, [Entry(e.get("source", ""), e.get("target", ""), attributes(e), lines[e]) for e in edges]
    )


def _read_graphml(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in root.iter("key")}
    defaults = [(key, text) for key in root.iter("key") if (text := key.findtext("default"))]

    def attributes(element: Element) -> dict[str, Any]:
        found: dict[str, Any] = {
            names[key.get("id")]: text
            for key, text in defaults
            if key.get("for", "all") in (element.tag, "all")
        }
        for data in element.iterfind("data"):
            if not len(data):
                found[names.get(data.get("key"), data.get("key", ""))] = (data.text or "").strip()
            # yEd keeps labels and positions in its own elements, with y downwards.
            elif (label := data.findtext(f".//{element.tag.title()}Label")) is not None:
                found.setdefault("label", label.strip())
            if (box := data.find(".//Geometry")) is not None:
                found |= {"x": box.get("x"), "y": -number(box.get("y", 0))}
        return found

    graphs = root.findall("graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        draft.line = None
        raise ValueError("GraphML must hold one graph, without hyperedges; save the network on its own")
    draft.directed = graphs[0].get("edgedefault") == "directed"
    add_graph_attributes(draft, attributes(root) | attributes(graphs[0]))
    draft.remarks += [
        f"{names.get(each.get('id'), '')} {text}" for each in (root, *root) if (text := each.findtext("desc"))
    ]
    _add_graph(root, lines, draft, attributes)


def _read_gexf(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    titles: dict[tuple[str | None, str | None], str] = {}
    defaults: dict[str | None, dict[str, str]] = defaultdict(dict)
    for group in root.iterfind("graph/attributes"):
        for each in group:
            titles[group.get("class"), each.get("id")] = title = each.get("title", "")
            if text := each.findtext("default"):
                defaults[group.get("class")][title] = text

    def attributes(element: Element) -> dict[str, Any]:
        found: dict[str, Any] = defaults[element.tag] | element.attrib
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for", value.get("id", ""))
            found[titles.get((element.tag, key), key)] = value.get("value")
        for place in element.iterfind("position"):
            found |= place.attrib
        return found

    draft.directed = root.find("graph[@defaultedgetype='directed']") is not None
    draft.remarks += [each.text or "" for each in root.iterfind("meta/description")]
    _add_graph(root, lines, draft, attributes)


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
        raise ValueError(
            "XML entities are refused, as they can expand without limit; write them out"
        ) from None
    except ParseError as error:
        draft.line = error.position[0]
        raise ValueError(f"not XML ({ErrorString(error.code)}); check that the file is whole") from None
    if root.tag not in _READERS:
        draft.line = builder.lines[root]
        raise ValueError(f"<{root.tag}> starts none of GraphML, GEXF, SNDlib and TOTEM; export it as GraphML")
    _READERS[root.tag](root, builder.lines, draft)
