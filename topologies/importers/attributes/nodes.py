"""Nodes from their attributes: a name, and a place on a map or in a drawing."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

from routebed.topologies.draft import Draft, Position, on_earth
from routebed.topologies.importers.attributes.values import is_blank, number


def _pair(x: object, y: object) -> Position | None:
    return None if is_blank(x) or is_blank(y) else (number(x, "a coordinate"), number(y, "a coordinate"))


def add_nodes(draft: Draft, nodes: list[tuple[Hashable, Mapping[str, Any], int | None]]) -> None:
    """Add nodes from their keys, attributes and lines. If any has a latitude, the network is on a map."""
    draft.geographic = any(name.lower() in ("latitude", "lat") for _, each, _ in nodes for name in each)
    for key, attributes, draft.line in nodes:
        values = {name.lower(): value for name, value in attributes.items()}

        def first(*names: str, values: dict[str, Any] = values) -> Any:
            return next((values[name] for name in names if values.get(name) is not None), None)

        if draft.geographic:
            position = _pair(first("longitude", "lon", "lng", "long"), first("latitude", "lat"))
            if position and not on_earth(position):
                draft.tally("node", "coordinates that are not on the globe; ignored")
                position = None
        else:
            both = re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", str(first("pos", "position")))
            position = _pair(*both[:2]) if len(both) > 1 else _pair(first("x"), first("y"))
        label = first("label", "name")
        if label in ("None", "", "?"):
            draft.tally("node", "no label; named by id")
            label = None
        draft.node(key, label, position)
