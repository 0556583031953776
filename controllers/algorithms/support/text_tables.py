"""Routing tables as plain text, for `describe`."""

from collections.abc import Iterable, Sequence

from routebed.controllers.api import Algorithm


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def next_hop_table(algorithm: Algorithm, metric: str, routes: Iterable[tuple[int, int, float]]) -> str:
    """`routes` are destinations, each with a port and the metric."""
    nodes = algorithm.topology.nodes
    rows = [
        (nodes[destination].name, nodes[algorithm.ports[port].neighbour].name, str(port), f"{value:g}")
        for destination, port, value in sorted(routes)
    ]
    return columns([("Dest", "Next hop", "Port", metric), *rows])
