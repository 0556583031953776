"""A network as the contents of a topology file."""

from functools import partial
from typing import Any

from routebed.basics.units import show_rate
from routebed.topologies.disciplines import discipline_data
from routebed.topologies.file import FORMAT, UNLIMITED
from routebed.topologies.model import Host, Link, Node, Shape, Topology

_rate_text = partial(show_rate, form="{:.12g}{}bps")


def shape_data(shape: Shape, managed: bool = False) -> dict[str, Any]:
    """A plain queue's `discipline` and `ecn` are left out, unless `managed` asks for them."""
    queueing = {"discipline": discipline_data(shape.discipline), "ecn": shape.ecn}
    limits = [each for each in (shape.queue_packets, shape.queue_bytes and f"{shape.queue_bytes}B") if each]
    return {
        "rate": _rate_text(shape.rate_bps or None),
        "delay": f"{shape.delay_s / 1e-3:.12g}ms",
        "jitter": f"{shape.jitter_s / 1e-3:.12g}ms",
        "loss": f"{shape.loss / 0.01:.12g}%",
        "queue": limits[0] if len(limits) == 1 else limits or UNLIMITED,
        "overhead": shape.overhead_bytes,
        **({"duplex": "half"} if shape.half_duplex else {}),
        **(queueing if managed or shape.discipline or shape.ecn else {}),
    }


def show_shape(shape: Shape) -> str:
    """Like `rate=10Mbps delay=1ms ...`."""
    return " ".join(f"{key}={value}" for key, value in shape_data(shape).items())


def _place_data(placed: Node | Host, geographic: bool) -> dict[str, Any]:
    if placed.position and geographic:
        return {"latitude": placed.position[1], "longitude": placed.position[0]}
    return {"position": list(placed.position)} if placed.position else {}


def _ways_data(link: Link | Host) -> dict[str, Any]:
    managed = any(shape.discipline or shape.ecn for shape in (link.forward, link.reverse))
    forward, back = shape_data(link.forward, managed), shape_data(link.reverse, managed)
    if isinstance(link, Link):
        forward["cost"], back["cost"] = link.cost, link.reverse_cost or link.cost
    reverse = {key: value for key, value in back.items() if value != forward[key]}
    return forward | ({"reverse": reverse} if reverse else {})


def _hosts_data(topology: Topology) -> list[dict[str, Any]]:
    ports = topology.real_ports[len(topology.channels) + 1 :: 2]
    return [
        {"name": host.name, "switch": topology.nodes[host.switch].name, "port": port}
        | {"address": host.address, "mac": host.mac}
        | {key: value for key in ("gateway", "own_port") if (value := getattr(host, key))}
        | _ways_data(host)
        | _place_data(host, topology.geographic)
        for host, port in zip(topology.hosts, ports, strict=False)
    ]


def topology_data(topology: Topology) -> dict[str, Any]:
    """The contents of a topology file for this network, with every assumption written out."""
    names = [node.name for node in topology.flattened.nodes]
    nodes = [
        {"name": node.name}
        | ({} if node.dpid is None else {"dpid": f"{node.dpid:016x}"})
        | _place_data(node, topology.geographic)
        for node in topology.nodes
    ]
    links = [
        {"ends": [names[link.a], names[link.b]]}
        | ({"ports": list(link.ports)} if link.ports else {})
        | _ways_data(link)
        for link in topology.links
    ]
    return {
        "format": FORMAT,
        "name": topology.name,
        "nodes": nodes,
        **({"hosts": _hosts_data(topology)} if topology.hosts else {}),
        "links": links,
        "demands": [
            {
                "from": names[each.source],
                "to": names[each.destination],
                "rate": _rate_text(each.rate_bps),
            }
            for each in topology.demands
        ],
    }
