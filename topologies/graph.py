"""The network that an engine runs: every node by name, every host explicit, and every link with a lasting id.

A `Topology` is what users write and algorithms read. A graph also has the hosts that a topology only implies,
the links of a control network, and whatever is added during a run.

Link i has the channels 2i and 2i + 1. The ids come in three ranges: links between switches, the hosts' access
links, and control links. The first two end in `spare` ids for later links. With none, a link's id is its
index in the result tables.
"""

from dataclasses import dataclass, replace

from routebed.basics.errors import InputError
from routebed.topologies.hosts import fill_in
from routebed.topologies.model import Demand, Host, Link, Shape, Topology
from routebed.topologies.names import name_interface, name_nodes


@dataclass
class Channel:
    """One direction of a link, with the interface that it leaves by. Only a host's has a `mac`."""

    node: str
    interface: str
    shape: Shape
    port: int | None = None
    address: str = ""
    mac: str = ""


class Graph:
    """`topology` is kept up to date as hosts and links are added, but its shapes are those at the start."""

    def __init__(self, topology: Topology, spare: int = 0) -> None:
        self.topology = topology
        self.switches, self.hosts = name_nodes(topology)
        self.channels: dict[int, Channel] = {}
        self.down: set[int] = set()
        self.first_access = len(topology.links) + spare
        self.first_control = self.size = self.first_access + len(self.hosts) + spare
        self._spare = spare
        self._beside: dict[int, int] = {}
        for link in range(len(topology.links)):
            self._enter_link(link)
        for host in range(len(self.hosts)):
            self._enter_host(host)

    def heads(self) -> list[int]:
        """For each channel, the switch that it leads to, or -1."""
        indexes, heads = {name: index for index, name in enumerate(self.switches)}, [-1] * (2 * self.size)
        for number, channel in self.channels.items():
            heads[number ^ 1] = indexes.get(channel.node, -1)
        return heads

    def uplink(self, host: int) -> int:
        """The channel from a host to its switch."""
        return 2 * (self.first_access + host)

    def is_shown(self, channel: int) -> bool:
        """Whether results count a channel. They leave out control links, and the links of implied hosts."""
        return channel // 2 < (self.first_control if self.topology.hosts else self.first_access)

    def set_up(self, link: int, up: bool) -> list[int]:
        """Note that a link is up or down. Gives the links that change: it, and a control link beside it."""
        if up != (link in self.down):
            return []
        changed = [link, self._beside[link]] if link in self._beside else [link]
        self.down ^= {*changed}
        return changed

    def add_control_link(self, near: Channel, far: Channel, beside: int | None = None) -> int:
        """Call it before the network is built. The link fails together with the one that it runs `beside`."""
        link, self.size = self.size, self.size + 1
        self.channels |= {2 * link: near, 2 * link + 1: far}
        if beside is not None:
            self._beside[beside] = link
        return link

    def add_link(self, link: Link) -> int:
        """Join two switches, each by a port above its others. Gives the link's id."""
        number = len(self.topology.links)
        self._check_room(number, self.first_access)
        link = replace(link, ports=(self._next_port(link.a), self._next_port(link.b)))
        self.topology = replace(self.topology, links=(*self.topology.links, link))
        self._enter_link(number)
        return number

    def add_host(self, host: Host) -> int:
        """Add a host, with a free address and MAC if it has none. Gives the id of its access link."""
        topology, index = self.topology, len(self.hosts)
        self._check_room(self.first_access + index, self.first_control)
        for name, other in zip(self.hosts, topology.all_hosts, strict=True):
            if host.ip == other.ip or host.mac == other.mac:
                raise InputError(
                    f"{name} has {other.ip} and {other.mac}; give {host.name} addresses of its own"
                )
        hosts = fill_in([*topology.all_hosts, replace(host, port=self._next_port(host.switch))])
        shift = len(topology.nodes) - topology.first_host
        demands = (
            Demand(one.source + shift, one.destination + shift, one.rate_bps) for one in topology.demands
        )
        self.topology = replace(topology, hosts=hosts, demands=tuple(demands))
        self.hosts.append(host.name)
        self._enter_host(index)
        return self.first_access + index

    def _check_room(self, link: int, end: int) -> None:
        if link == end:
            raise InputError(f"at most {self._spare} hosts and as many links can be added; edit the topology")

    def _next_port(self, switch: int) -> int:
        ports = (each.port or 0 for each in self.channels.values() if each.node == self.switches[switch])
        return max(ports, default=0) + 1

    def _enter(self, channel: int, node: str, port: int, shape: Shape, *addresses: str) -> None:
        self.channels[channel] = Channel(node, name_interface(node, port), shape, port, *addresses)

    def _enter_link(self, link: int) -> None:
        for port in self.topology.channels[2 * link : 2 * link + 2]:
            self._enter(
                port.channel, self.switches[port.node], self.topology.real_ports[port.channel], port.shape
            )

    def _enter_host(self, index: int) -> None:
        host, uplink = self.topology.all_hosts[index], self.uplink(index)
        port = self.topology.real_ports[len(self.topology.channels) + 2 * index + 1]
        self._enter(uplink, self.hosts[index], host.own_port, host.forward, host.address, host.mac)
        self._enter(uplink + 1, self.switches[host.switch], port, host.reverse)
