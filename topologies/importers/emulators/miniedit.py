"""MiniEdit's files, built by the rules that MiniEdit builds them by. No command in one is ever run."""

import re
from collections import Counter
from ipaddress import IPv4Network
from typing import Any

from routebed.basics.units import number
from routebed.topologies.draft import Draft
from routebed.topologies.importers.emulators.convert import add_layout
from routebed.topologies.importers.emulators.layout import Box, Interface, Layout
from routebed.topologies.importers.jsongraph import Data, objects

_READ = ("hostname", "nodeNum", "ip", "defaultRoute", "dpid", "switchType", "sched", "controllers")


def _options(each: Data) -> Data:
    return found if isinstance(found := each.get("opts"), dict) else {}


def _box(each: Data, name: str, is_switch: bool) -> Box:
    options = _options(each)
    routes = options.get("switchType") == "legacyRouter"
    digits = re.search("[0-9]{1,18}", name)
    return Box(
        name,
        is_switch and not routes,
        dpid=options.get("dpid") or (f"{int(digits[0]):x}" if digits else None),
        gateway=options.get("defaultRoute"),
        routes=routes,
        ignored=[
            key for key, value in options.items() if key not in _READ and value not in ("", "0", [], None)
        ],
        position=(number(each["x"]), -number(each["y"])),
    )


def _address(each: Data, base: Any) -> str:
    """A host without an address has the one that its number gives in the project's network."""
    if given := _options(each).get("ip"):
        return str(given)
    try:
        network = IPv4Network(str(base), strict=False)
        return f"{network[int(str(_options(each).get('nodeNum', each.get('number'))))]}/{network.prefixlen}"
    except (ValueError, IndexError):
        return ""


def read(data: Data, draft: Draft) -> None:
    layout, addresses = Layout(), {}
    application = data.get("application")
    base = application.get("ipBase", "10.0.0.0/8") if isinstance(application, dict) else "10.0.0.0/8"
    for key in "switches", "hosts":
        for each in objects(data, key, "x", "y"):
            name = str(_options(each).get("hostname", f"{key[0]}{each.get('number')}"))
            if name in addresses:
                raise ValueError(f"the node {name!r} is declared twice; remove or rename one")
            layout.boxes.append(_box(each, name, key == "switches"))
            addresses[name] = _address(each, base) if key == "hosts" else ""
    used = Counter(box.name for box in layout.boxes if box.is_switch)  # Their ports count from 1.

    def interface(name: str, options: Data) -> Interface:
        used[name] += 1
        return Interface(name, used[name] - 1, options, addresses.pop(name, None))

    for each in objects(data, "links", "src", "dest"):
        layout.links.append(
            (interface(str(each["src"]), _options(each)), interface(str(each["dest"]), _options(each)))
        )
    if data.get("controllers"):
        layout.notes.append("MiniEdit's controllers were ignored")
    add_layout(layout, draft)
