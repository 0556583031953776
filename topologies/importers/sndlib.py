"""SNDlib's networks and demands, in its native format and in XML."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft, Edge
from routebed.topologies.importers.attributes.remarks import stated_size
from routebed.topologies.importers.attributes.units import unit_size
from routebed.topologies.importers.attributes.values import amount, number

_FORMS = {
    "NODES": (r"([^\s(]+)(?: \( (\S+) (\S+) \))?", "name ( longitude latitude )"),
    "LINKS": (
        r"\S+ \( (\S+) (\S+) \) (\S+)(?: [^\s(]+)*(?: \(([^()]*)\))?",
        "id ( a b ) capacity ... ( modules )",
    ),
    "DEMANDS": (r"\S+ \( (\S+) (\S+) \) \S+ (\S+)(?: \S+)?", "id ( a b ) 1 value UNLIMITED"),
}


def _units_bps(name: str | None, draft: Draft) -> tuple[float, float]:
    """The unit of capacities, and that of demands. SNDlib writes MBITPERSEC, but also BITSPERSEC."""
    if name is not None:
        size = unit_size("rate", re.sub(r"(?i)persec$", "/s", name.strip()))
        return size, size
    capacity, demand = stated_size(draft, "rate"), stated_size(draft, "demand")
    if not (capacity and demand):
        draft.notes.append("the file states no unit; capacities and demands were read as Mbit/s")
    return capacity or 1e6, demand or 1e6


def _link(draft: Draft, a: str, b: str, installed: str, modules: list[str], unit_bps: float) -> None:
    capacity = amount(installed)
    if not capacity and modules:
        capacity = max(map(amount, modules))
        draft.tally("link", "no installed capacity; the largest module on offer was taken")
    draft.link(Edge(a, b, capacity * unit_bps or None))


def read_native(text: str, draft: Draft) -> None:
    stated = re.search(r"^[ \t]*unit[ \t]*=[ \t]*(\S+)", text, re.MULTILINE)
    unit_bps, demand_bps = _units_bps(stated[1] if stated else None, draft)
    section = None
    check_limits(text.count("\n"))
    for draft.line, raw in enumerate(text.split("\n"), 1):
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
                _link(draft, row[1], row[2], row[3], (row[4] or "").split()[::2], unit_bps)
            else:
                draft.demand(row[1], row[2], amount(row[3]) * demand_bps)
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

    unit_bps, demand_bps = _units_bps(root.findtext("meta/unit"), draft)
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
        _link(draft, text(link, "source"), text(link, "target"), installed, modules, unit_bps)
    for each in root.iterfind("demands/demand"):
        draft.demand(
            text(each, "source"), text(each, "target"), amount(text(each, "demandValue")) * demand_bps
        )
    draft.note_one_way_demands()
