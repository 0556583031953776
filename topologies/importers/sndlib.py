"""SNDlib's networks and demands, in its native format and in XML."""

import re
from xml.etree.ElementTree import Element

from routebed.basics.units import amount, number
from routebed.topologies.draft import Draft, Edge
from routebed.topologies.importers.attributes.entries import demand_bps
from routebed.topologies.importers.attributes.units import measure, size_of

_FORMS = {
    "NODES": (r"([^\s(]+)(?: \( (\S+) (\S+) \))?", "name ( longitude latitude )"),
    "LINKS": (
        r"\S+ \( (\S+) (\S+) \) (\S+)(?: [^\s(]+)*(?: \(([^()]*)\))?",
        "id ( a b ) capacity ... ( modules )",
    ),
    "DEMANDS": (r"\S+ \( (\S+) (\S+) \) \S+ (\S+)(?: \S+)?", "id ( a b ) 1 value UNLIMITED"),
}


def _set_unit(draft: Draft, stated: str | None) -> None:
    """The file's own is like MBITPERSEC."""
    draft.usual_units = {"rate": "Mbit/s", "demand": "Mbit/s"}
    if stated and size_of("rate", stated):
        draft.remarks[:] = [f"unit: {stated}"]


def _link(draft: Draft, a: str, b: str, capacity: str, modules: list[str]) -> None:
    if not amount(capacity) and modules:
        capacity = max(modules, key=amount)
        draft.tally("link", "no installed capacity; the largest module on offer was taken")
    draft.link(Edge(a, b, measure(draft, "rate", capacity) or None))


def read_native(text: str, draft: Draft) -> None:
    stated = re.search(r"^[ \t]*unit[ \t]*=[ \t]*(\S+)", text, re.MULTILINE)
    _set_unit(draft, stated and stated[1])
    section = None
    for raw in draft.lines(text):
        line = " ".join(re.sub(r"([()])", r" \1 ", raw.partition("#")[0]).split())
        if not section and (opening := re.fullmatch(r"([A-Z_]+) \(", line)):
            section = opening[1]
        elif line == ")":
            section = None
        elif line and section and section not in (*_FORMS, "META"):
            draft.ignore("section", section)
        elif line and section in _FORMS:
            pattern, form = _FORMS[section]
            if not (row := re.fullmatch(pattern, line)):
                raise ValueError(f"this is not an entry of {section}; write it like {form}")
            if section == "NODES":
                draft.node(row[1], position=(number(row[2]), number(row[3])) if row[2] else None)
            elif section == "LINKS":
                _link(draft, row[1], row[2], row[3], (row[4] or "").split()[::2])
            else:
                draft.demand(row[1], row[2], demand_bps(draft, row[3]))
    if section:
        raise ValueError(f"the section {section} is never closed; check that the file is whole")
    draft.infer_map()
    draft.note_one_way_demands()


def read_xml(root: Element, lines: dict[Element, int], draft: Draft) -> None:
    def text(element: Element, path: str) -> str:
        draft.line = lines[element]
        if (found := element.findtext(path)) is None:
            raise ValueError(f"<{element.tag}> has no <{path}>; add it")
        return found.strip()

    _set_unit(draft, root.findtext("meta/unit"))
    if root.find(".//admissiblePath") is not None:
        draft.ignore("section", "admissiblePaths")
    for node in root.iterfind("networkStructure/nodes/node"):
        draft.line, place = lines[node], node.find("coordinates")
        position = None if place is None else (number(text(place, "x")), number(text(place, "y")))
        draft.node(node.get("id", ""), position=position)
    if root.find("networkStructure/nodes[@coordinatesType='pixel']") is None:
        draft.infer_map()
    for link in root.iterfind("networkStructure/links/link"):
        modules = [text(module, "capacity") for module in link.iterfind("additionalModules/addModule")]
        installed = link.findtext("preInstalledModule/capacity", "0")
        _link(draft, text(link, "source"), text(link, "target"), installed, modules)
    for each in root.iterfind("demands/demand"):
        draft.demand(text(each, "source"), text(each, "target"), demand_bps(draft, text(each, "demandValue")))
    draft.note_one_way_demands()
