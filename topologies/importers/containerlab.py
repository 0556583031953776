"""containerlab's topologies. Only the wiring is read; images, configurations and commands are never used."""

from typing import Any

from routebed.basics.yaml_reader import Document
from routebed.topologies.draft import Draft, Edge

_WIRING = ("endpoints", "endpoint", "type")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""Ends that stand for the machine that the lab runs on."""


def is_lab(data: Any) -> bool:
    """An experiment may hold a `topology` too, but its nodes are a list."""
    topology = data.get("topology") if isinstance(data, dict) else None
    return isinstance(topology, dict) and isinstance(topology.get("nodes"), dict)


def _node(end: Any) -> str:
    """From `router:eth1` or `{node: router, interface: eth1}`."""
    return str(end.get("node")) if isinstance(end, dict) else str(end).partition(":")[0]


def read(document: Document, draft: Draft) -> None:
    topology, draft.emulator = document.data["topology"], True
    draft.ignore("section", *(str(key) for key in document.data if key not in ("name", "topology")))
    draft.ignore("section", *(str(key) for key in topology if key not in ("nodes", "links")))
    draft.notes.append("each containerlab node became a switch with a host; as there, links are unshaped")
    for name, settings in topology["nodes"].items():
        draft.line = document.lines[id(topology["nodes"])].get(name)
        draft.node(str(name))
        draft.ignore("node setting", *map(str, settings if isinstance(settings, dict) else ()))
    if not isinstance(links := topology.get("links") or [], list):
        raise document.error(("topology", "links"), "this is not a list; start each link with - endpoints:")
    for index, link in enumerate(links):
        draft.line = document.lines[id(links)][index]
        ends = link.get("endpoints", [link.get("endpoint"), "host"]) if isinstance(link, dict) else None
        if not (isinstance(ends, list) and len(ends) == 2 and all(ends)):
            raise ValueError('a link needs two ends; write it like endpoints: ["a:eth1", "b:eth1"]')
        draft.ignore("link attribute", *(str(key) for key in link if key not in _WIRING))
        a, b = map(_node, ends)
        if "endpoints" not in link or any(end in _OUTSIDE and end not in draft.indexes for end in (a, b)):
            draft.tally("link", "to the world outside the lab; left out")
        else:
            draft.link(Edge(a, b))
