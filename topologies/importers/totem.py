"""The TOTEM toolbox's networks ("domains") and traffic matrices, in which GEANT's traffic was published."""

from xml.etree.ElementTree import Element

from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_links, demand_bps
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes


def _read_units(root: Element, draft: Draft) -> None:
    units = {each.get("type"): each.get("value") for each in root.iterfind("info/units/unit")}
    own = {"units": units} if units else {each.tag: each.text for each in root.iterfind("info/*")}
    add_graph_attributes(draft, own)


def _attribute(element: Element, path: str, name: str) -> str:
    if (found := element.find(f"{path}[@{name}]")) is None:
        raise ValueError(f'<{element.tag}> has no <{path} {name}="...">; add it')
    return found.attrib[name]


def read_domain(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    _read_units(root, draft)
    draft.directed = True
    draft.ignore("section", *(each.tag for each in root if each.tag not in ("info", "topology", "igp")))
    places = {node: place.attrib for node in root.iter("node") for place in node.iterfind("location")}
    nodes = root.iterfind("topology/nodes/node")
    add_nodes(draft, [(node.get("id", ""), places.get(node, {}), lines[node]) for node in nodes])
    routed = {link.get("id"): link for link in root.iterfind("igp/links/link")}
    entries = []
    for link in root.iterfind("topology/links/link"):
        draft.line, igp = lines[link], routed.get(link.get("id"), link)
        rate = link.findtext("bw") or igp.findtext("static/mbw") or igp.findtext("static/mrbw")
        values = {"bandwidth": rate, "metric": igp.findtext("static/metric")}
        others = {each.tag: each.text for each in link if each.tag not in ("from", "to", "bw")}
        ends = _attribute(link, "from", "node"), _attribute(link, "to", "node")
        entries.append(Entry(*ends, values | others, draft.line))
    add_links(draft, entries)


def read_matrix(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    _read_units(root, draft)
    if len(matrices := root.findall("IntraTM")) != 1:
        raise ValueError(f"the file has {len(matrices)} <IntraTM> matrices; give a file with one")
    draft.ignore("section", *(each.tag for each in root if each.tag not in ("info", "IntraTM")))
    for source in matrices[0].iterfind("src"):
        for target in source.iterfind("dst"):
            draft.line = lines[target]
            a, b = (draft.mention(each.get("id", "")) for each in (source, target))
            draft.demand(a, b, demand_bps(draft, target.text or ""))
