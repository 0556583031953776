"""Nodes from their attributes: a name, and a place on a map or in a drawing."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from routebed.basics.units import NUMBER, number
from routebed.topologies.draft import Draft, on_earth
from routebed.topologies.importers.attributes.values import is_blank

NodeEntry = tuple[Hashable, Mapping[str, Any], int | None]
"""A node's key, its attributes and its line."""


def _first(attributes: Mapping[str, Any], *names: str) -> Any:
    values = {name.lower(): value for name, value in attributes.items() if value is not None}
    return next((values[name] for name in names if name in values), None)


def add_nodes(draft: Draft, nodes: list[NodeEntry]) -> None:
    """If any of them has a latitude, the network is on a map."""
    draft.geographic = any(name.lower() in ("latitude", "lat") for _, each, _ in nodes for name in each)
    for key, values, draft.line in nodes:
        x, y = _first(values, "longitude", "lon", "lng", "long"), _first(values, "latitude", "lat")
        if not draft.geographic:
            both = re.findall(NUMBER, str(_first(values, "pos", "position")))
            x, y = both[:2] if len(both) > 1 else (_first(values, "x"), _first(values, "y"))
        place = None if is_blank(x) or is_blank(y) else (number(x, "a coordinate"), number(y, "a coordinate"))
        if place and draft.geographic and not on_earth(place):
            draft.tally("node", "coordinates that are not on the globe; ignored")
            place = None
        if (label := _first(values, "label", "name")) in ("None", "", "?"):
            draft.tally("node", "no label; named by id")
            label = None
        draft.node(key, label, place)
    draft.forget_one_place()
