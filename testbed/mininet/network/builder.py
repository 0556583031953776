"""Builds a graph as a Mininet network, inside a sandbox."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import Any

from routebed.controllers.ttl import initial_ttl
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.back_ends import back_ends_for
from routebed.testbed.mininet.network.netem import Netem
from routebed.testbed.mininet.network.objects import Link, Net
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.network.switches import Switches
from routebed.testbed.mininet.network.wire import Wire
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.scenario import Scenario, beyond_netem, refuse_netem
from routebed.topologies.graph import Graph
from routebed.topologies.model import Shape


class Network:
    """A running network whose switches have no rules yet. `interfaces` are by the channel that leaves."""

    def __init__(
        self,
        scenario: Scenario,
        graph: Graph,
        folder: Path,
        kind: type[Switches],
        southbound: Southbound,
    ) -> None:
        self.scenario, self.graph = scenario, graph
        self.back_ends = back_ends_for(scenario, kind.datapath)
        self.notes = [self.back_ends.note] if self.back_ends.note else []
        """What this machine could not do in the preferred way, and what is done instead."""
        self.daemons, self.net, self.switches = Daemons(folder), Net(initial_ttl(graph.topology)), kind(self)
        self.interfaces: dict[int, Any] = {}
        self._offers_ecn = False
        self._make_nodes()
        tap = self.back_ends.links == "netem"
        self.wire = Wire(scenario, graph, southbound, tap=tap, **self.switches.wire_settings(southbound))
        self.links: links.Links = Netem(scenario, graph, self.wire) if tap else self.wire
        self._connect(sorted(graph.channels))
        self.switches.start()
        for number, channel in graph.channels.items():
            self.reshape(number, channel.shape)
        for link in sorted(graph.down):
            self._set_up(link, False)
        for link in scenario.pcap:
            self.capture(link, f"link{link}")

    def close(self) -> None:
        """Stop the links and the daemons. Namespaces and interfaces go with the sandbox."""
        priority.set_nice(priority.BUILDING)
        for back_end in dict.fromkeys([self.links, self.wire]):
            back_end.close()
        self.daemons.close()

    @property
    def hosts(self) -> list[Any]:
        return [self.net[name] for name in self.graph.hosts]

    def host_at(self, end: int) -> Any:
        """The host at one end of a flow."""
        return self.net[self.graph.hosts[end - self.graph.topology.first_host]]

    def capture(self, link: int, title: str) -> None:
        near, far = (self.graph.channels[channel].node for channel in (2 * link, 2 * link + 1))
        self.wire.capture(link, self.daemons.folder / f"{title}-{near}-{far}.pcap")

    def add(self, link: int) -> None:
        """Bring up a link that the graph has gained, with its host if that is new."""
        channels = 2 * link, 2 * link + 1
        if (name := self.graph.channels[2 * link].node) not in self.net:
            self.net.hosts.append(self.net.make_host(name))
        self._offers_ecn = False
        self._connect(channels)
        for number, channel in self.graph.channels.items():
            if number in channels or channel.shape.ecn:
                self.reshape(number, channel.shape)
        for end in (self.interfaces[each] for each in channels if self.wire.heads[each ^ 1] >= 0):
            self.switches.add_port(end)

    def reshape(self, channel: int, shape: Shape) -> None:
        """Change one direction of a link. Where its delay allows, a switch's own delay is taken off it."""
        if self.back_ends.links == "netem" and (what := beyond_netem(shape)):
            raise refuse_netem(what)
        if shape.ecn and self.scenario.is_live:
            self._offer_ecn()
        self.graph.channels[channel].shape = shape
        overhead_s = self.switches.overhead_s / self.scenario.time_scale
        if self.wire.heads[channel] >= 0 and shape.delay_s - shape.jitter_s >= overhead_s:
            shape = replace(shape, delay_s=shape.delay_s - overhead_s)
        self.links.shape(channel, shape)

    def set_link(self, link: int, up: bool) -> None:
        """Take a link down or bring it up, so that both ends see it.

        On a live network its interfaces go down, as in Mininet. In a measured run they go dormant instead, so
        that the wire sees each packet that is sent to the dead link, and can tell it from one that the
        machine lost. Under plain Ethernet a switch's ports always go down, as a Ryu app sees the difference.
        """
        for each in self.graph.set_up(link, up):
            self._set_up(each, up)

    def _set_up(self, link: int, up: bool) -> None:
        for back_end in dict.fromkeys([self.wire, self.links]):
            back_end.set_up(link, up)
        for end in (self.interfaces[channel] for channel in (2 * link, 2 * link + 1)):
            is_seen = self.scenario.control.plain_ethernet and end.node in self.switches.nodes
            if end.is_real:
                with netns.enter(end.node.pid):
                    if self.scenario.is_live or is_seen:
                        netns.set_up(end.name, up)
                    else:
                        netns.set_dormant(end.name, not up)
        if up and self.graph.first_access <= link < self.graph.first_control:
            self._route([link - self.graph.first_access])  # Linux forgets a downed interface's routes.

    def _offer_ecn(self) -> None:
        """Have the hosts' programs ask for ECN. By default Linux only agrees to it."""
        for host in [] if self._offers_ecn else self.hosts:
            with netns.enter(host.pid):
                Path("/proc/sys/net/ipv4/tcp_ecn").write_text("1")
        self._offers_ecn = True

    def _make_nodes(self) -> None:
        graph, net = self.graph, self.net
        others = sorted({each.node for each in graph.channels.values()} - {*graph.hosts, *graph.switches})
        dpids = [
            number if node.dpid is None else node.dpid for number, node in enumerate(graph.topology.nodes, 1)
        ]
        with ThreadPoolExecutor(8) as pool:  # Each waits for its namespace.
            net.hosts = list(pool.map(net.make_host, [*graph.hosts, *others]))
            net.switches = list(
                pool.map(partial(net.make_switch, self.switches.node_class), graph.switches, dpids)
            )
        self.switches.nodes = net.switches.copy()

    def _connect(self, numbers: Sequence[int]) -> None:
        """Cable these channels, which come in pairs, and give their nodes their addresses."""
        channels = {number: self.graph.channels[number] for number in numbers}
        for number in numbers[::2]:
            self.net.links.append(link := Link(self, number // 2))
            self.interfaces |= {number: link.intf1, number + 1: link.intf2}
        real = {number: end for number in numbers if (end := self.interfaces[number]).is_real}
        links.cable({at: (end.name, channels[at].mac or None, end.node.pid) for at, end in real.items()})
        for number, end in real.items():
            with netns.enter(end.node.pid):
                if channels[number].address:
                    address = IPv4Interface(channels[number].address)
                    end.ip, end.prefixLen, end.mac = (
                        str(address.ip),
                        address.network.prefixlen,
                        channels[number].mac,
                    )
                    netns.set_address(end.name, end.ip, str(address.netmask))
                netns.set_up(end.name, arp=self.scenario.control.needs_arp or not channels[number].mac)
        self._route(
            each
            for each in range(len(self.graph.hosts))
            if self.graph.uplink(each) // 2 not in self.graph.down
        )
        for back_end in dict.fromkeys([self.wire, self.links]):
            back_end.add(numbers)

    def _route(self, indexes: Iterable[int]) -> None:
        """Give hosts their gateways. Under an algorithm they need none, as switches deliver to any subnet."""
        hosts = self.graph.topology.all_hosts
        addresses = sorted(IPv4Address(host.ip) for host in hosts)
        for index in indexes:
            host, end = hosts[index], self.interfaces[self.graph.uplink(index)]
            network = IPv4Interface(host.address).network
            if host.gateway and host.gateway != host.ip:
                way = f"via {host.gateway} dev {end} onlink"
            elif self.scenario.control.needs_arp or (addresses[0] in network and addresses[-1] in network):
                continue
            else:
                way = f"dev {end}"
            command(["ip", "route", "replace", "default", *way.split()], inside=end.node.pid)
