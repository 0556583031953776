"""The TOTEM toolbox's networks ("domains") and traffic matrices, in which GEANT's traffic was published."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_demands, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes


def _units(root: Element, draft: Draft) -> dict[str, str]:
    """The unit of each property, as attributes to stand beside a value."""
    add_graph_attributes(draft, {each.tag: each.text for each in root.iterfind("info/*")})
    return {f"{each.get('type')} unit": each.get("value", "") for each in root.iterfind("info/units/unit")}


def _attribute(element: Element, path: str, name: str) -> str:
    if (found := element.find(f"{path}[@{name}]")) is None:
        raise ValueError(f'<{element.tag}> has no <{path} {name}="...">; add it')
    return found.attrib[name]


def read_domain(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    units, draft.directed = _units(root, draft), True
    draft.ignore("section", *(each.tag for each in root if each.tag not in ("info", "topology", "igp")))
    places = {node: place.attrib for node in root.iter("node") for place in node.iterfind("location")}
    if len({(place.get("latitude"), place.get("longitude")) for place in places.values()}) < 2:
        places = {}  # An anonymised network has all its nodes at 0, 0.
    nodes = root.iterfind("topology/nodes/node")
    add_nodes(draft, [(node.get("id", ""), places.get(node, {}), lines[node]) for node in nodes])
    routed = {link.get("id"): link for link in root.iterfind("igp/links/link")}
    entries = []
    for link in root.iterfind("topology/links/link"):
        draft.line, igp = lines[link], routed.get(link.get("id"), link)
        values = {
            "bandwidth": link.findtext("bw") or igp.findtext("static/mbw") or igp.findtext("static/mrbw"),
            "delay": link.findtext("delay"),
            "metric": igp.findtext("static/metric"),
        }
        others = {each.tag: each.text for each in link if each.tag not in ("from", "to", "bw", "delay")}
        ends = _attribute(link, "from", "node"), _attribute(link, "to", "node")
        entries.append(Entry(*ends, values | others | units, draft.line))
    add_links(draft, entries)


def read_matrix(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    units = _units(root, draft)
    if len(matrices := root.findall("IntraTM")) != 1:
        raise ValueError(f"the file has {len(matrices)} <IntraTM> matrices; give a file with one")
    draft.ignore("section", *(each.tag for each in root if each.tag not in ("info", "IntraTM")))
    entries = [
        Entry(source.get("id", ""), each.get("id", ""), {"bandwidth": each.text} | units, lines[each])
        for source in matrices[0].iterfind("src")
        for each in source.iterfind("dst")
    ]
    draft.mention(*(end for entry in entries for end in (entry.a, entry.b)))
    add_demands(draft, entries)
