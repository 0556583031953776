"""From what the user typed to a network."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from routebed.basics.errors import InputError
from routebed.basics.text import suggest_nearest
from routebed.topologies.generators import GENERATORS, generate, usage
from routebed.topologies.model import Topology
from routebed.topologies.parts import LARGEST, largest_part

if TYPE_CHECKING:
    from mininet.topo import Topo

_NETWORKS = Path(__file__).parent / "networks"


def built_in() -> dict[str, Path]:
    """The files of the built-in networks, by name."""
    return {path.stem: path for path in sorted(_NETWORKS.glob("*.yaml"))}


def _read(path: Path) -> Topology:
    from routebed.topologies.importers import import_topology, open_source

    return import_topology(open_source(path))


def load_topology(source: str | os.PathLike[str] | Topo, folder: Path = Path()) -> Topology:
    """A built-in network (`jgn`), a generated one (`grid:3,4`), a file in any known format, or a Topo.

    `largest:` before any of them keeps only the largest connected part. A relative path starts at `folder`.
    """
    if isinstance(source, os.PathLike):
        return _read(folder / source)
    if not isinstance(source, str):
        from mininet.topo import Topo

        from routebed.topologies.importers import import_topo

        if not isinstance(source, Topo):
            raise InputError(f"{source!r:.60} is no topology; give a name, a path or an instance of Topo")
        return import_topo(source)
    if source.startswith(LARGEST):
        return largest_part(load_topology(source.removeprefix(LARGEST), folder))
    if source in built_in():
        return _read(built_in()[source])
    path = folder / os.path.expanduser(source)  # noqa: PTH111 (Path's own raises on an unknown user)
    if os.path.exists(path):  # noqa: PTH110 (Path's own raises on a name that is too long)
        return _read(path)
    kind = source.partition(":")[0]
    if kind in GENERATORS:
        return generate(source)
    if "." in kind or "/" in kind:
        return _read(path)
    choices = f"give a file, or one of {', '.join([*built_in(), *map(usage, GENERATORS)])}"
    remedy = suggest_nearest(kind, [*built_in(), *GENERATORS], choices)
    raise InputError(f"{source}: there is no such file, built-in network or generator; {remedy}")
