"""Topology files of every known format, told apart by their content."""

from pathlib import Path

from routebed.topologies.file import topology_from
from routebed.topologies.model import Topology
from routebed.topologies.reading import parse_yaml


def import_topology(text: str, path: Path, choice: str) -> Topology:
    document = parse_yaml(text, str(path), typed=False)
    return topology_from(document, document.data, name=path.stem)
