"""Builds a topology as a Mininet network, inside a sandbox.

Links are numbered as in the topology; the hosts' links follow, and then the extra ones.
"""

from __future__ import annotations

import ipaddress
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from routebed.controllers.ttl import initial_ttl
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.back_ends import back_ends_for
from routebed.testbed.mininet.network.native import NativeSwitch
from routebed.testbed.mininet.network.netem import Netem
from routebed.testbed.mininet.network.objects import Link, Net
from routebed.testbed.mininet.network.overhead import measure_overhead
from routebed.testbed.mininet.network.switch import Switch
from routebed.testbed.mininet.network.wire import Levels, Wire
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.scenario import Follow, Reshape, SetLink, Setup, beyond_netem, refuse_netem
from routebed.topologies.model import UNSHAPED, Shape
from routebed.topologies.names import name_interface, name_nodes


@dataclass(frozen=True)
class End:
    """One end of an extra link: a Mininet node's name, a name for the interface, and its address in a /24."""

    node: str
    interface: str
    address: str


@dataclass(frozen=True)
class ExtraLink:
    """A shaped link outside the topology, such as one of a control network."""

    a: End
    b: End
    shape: Shape = UNSHAPED


class Network:
    """A running network whose switches have no rules yet. Use it as a context manager.

    `arp` leaves ARP on, for a Ryu app. `extra_nodes` names further namespaces for `extra_links` to join.
    `mail` leads to an algorithm's controller.
    """

    def __init__(
        self,
        setup: Setup,
        folder: Path,
        *,
        levels: Levels | None = None,
        mail: socket.socket | None = None,
        arp: bool = False,
        extra_nodes: Sequence[str] = (),
        extra_links: Sequence[ExtraLink] = (),
    ) -> None:
        self.setup = setup
        self.topology = topology = setup.topology
        self.back_ends = back_ends_for(setup)
        self.backend, self.datapath, why = self.back_ends
        self.native = setup.switches == "native"
        self.notes = [why] if why else []
        """What this machine could not do in the preferred way, and what is done instead."""
        self.daemons = Daemons(folder)
        self.net = Net()
        self._make_nodes(extra_nodes)
        self.shapes = [port.shape for port in topology.channels]
        self.shapes += [shape for host in topology.all_hosts for shape in (host.forward, host.reverse)]
        self.shapes += [extra.shape for extra in extra_links for _ in range(2)]
        self.arp = arp
        self._switch_sockets: list[socket.socket] = []
        self._switch_drops = 0
        self._offers_ecn = False
        self.before_closing: list[Callable[[], None]] = []
        """Each ends a thread's use of the links."""
        self.down: set[int] = set()
        self._cable(extra_links)
        self._address(extra_links)

        self._start_switches()
        levels = levels or Levels(len(topology.channels))
        tap = self.backend == "netem"
        self.wire = Wire(setup, len(self.shapes), levels, tap=tap, foreign=arp, mail=mail)
        self.links: links.Links = self.wire
        if tap:
            self.links = Netem(setup, len(self.shapes), self.wire)
        self.overhead_s = 0.0 if self.native else self._await_switches()
        """The real time that a frame spends in a switch."""
        for channel, shape in enumerate(self.shapes):
            self.reshape(channel, shape)
        for link in setup.pcap:
            ends = self.net.links[link]
            self.wire.capture(link, folder / f"link{link}-{ends.intf1.node}-{ends.intf2.node}.pcap")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the links and the daemons. Namespaces and interfaces go with the sandbox."""
        priority.set_nice(priority.BUILDING)
        for stop in self.before_closing:
            stop()
        if self.links is not self.wire:
            self.links.close()
        self.wire.close()
        self.daemons.close()

    def extra_link(self, index: int) -> int:
        """The link number of the extra link with that index."""
        return len(self.topology.links) + len(self.hosts) + index

    def reshape(self, channel: int, shape: Shape) -> None:
        """Change one direction of a link. Where its delay allows, a switch's own delay is taken off it."""
        if self.backend == "netem" and (what := beyond_netem(shape)):
            raise refuse_netem(what)
        if shape.ecn and self.setup.is_live:
            self._offer_ecn()
        self.shapes[channel] = shape
        overhead_s = self.overhead_s / self.setup.time_scale
        of_host, to_host = divmod(channel - len(self.topology.channels), 2)
        to_switch = of_host < 0 or (of_host < len(self.hosts) and not to_host)
        if to_switch and shape.delay_s - shape.jitter_s >= overhead_s:
            shape = replace(shape, delay_s=shape.delay_s - overhead_s)
        self.links.shape(channel, shape)

    def set_link(self, link: int, up: bool, *, measured: bool = False) -> None:
        """Take a link down or bring it up, so that both ends see it.

        Its interfaces go down, as in Mininet. In a `measured` run they go dormant instead, so that the wire
        sees each packet that is sent to the dead link, and can tell it from one that the machine lost.
        A Ryu app's ports always go down, because the app can see the difference.
        """
        if up != (link in self.down):
            return
        self.down ^= {link}
        if self.links is not self.wire:
            self.wire.set_up(link, up)
        self.links.set_up(link, up)
        for end in (self.net.links[link].intf1, self.net.links[link].intf2):
            if end.is_real:
                with netns.enter(end.node.pid):
                    if measured and not (self.arp and end.node in self.switches):
                        netns.set_dormant(end.name, not up)
                    else:
                        netns.set_up(end.name, up)
        if up and 0 <= (host := link - len(self.topology.links)) < len(self.hosts):
            self._route(host)  # Linux forgets the routes of an interface that goes down.

    def switch_drops(self) -> int:
        """The frames so far that came faster than a switch in userspace took them."""
        self._switch_drops += sum(map(netns.missed_frames, self._switch_sockets))
        return self._switch_drops

    def unread_frames(self) -> set[tuple[int, bytes]]:
        """For each port of a switch in userspace, the oldest frame that the switch has yet to read."""
        return {each for each in enumerate(map(netns.oldest_frame, self._switch_sockets)) if each[1]}

    def apply(self, event: Reshape | Follow | SetLink) -> None:
        if isinstance(event, Reshape):
            self.reshape(event.channel, event.shape)
        elif isinstance(event, Follow):
            self.wire.follow(event)
        else:
            self.set_link(event.link, event.up, measured=True)

    def _offer_ecn(self) -> None:
        """Have the hosts' programs ask for ECN. By default Linux only agrees to it."""
        for host in [] if self._offers_ecn else self.hosts:
            with netns.enter(host.pid):
                Path("/proc/sys/net/ipv4/tcp_ecn").write_text("1")
        self._offers_ecn = True

    def _make_nodes(self, extra_nodes: Sequence[str]) -> None:
        names = name_nodes(self.topology)
        dpids = [
            number if node.dpid is None else node.dpid for number, node in enumerate(self.topology.nodes, 1)
        ]
        with ThreadPoolExecutor(8) as pool:  # Each waits for its namespace.
            self.net.hosts = list(pool.map(self.net.make_host, [*names.hosts, *extra_nodes]))
            make_switch = partial(self.net.make_switch, NativeSwitch if self.native else Switch)
            self.net.switches = list(pool.map(make_switch, names.switches, dpids))
        self.hosts, self.switches = self.net.hosts[: len(names.hosts)], self.net.switches.copy()

    def _cable(self, extra_links: Sequence[ExtraLink]) -> None:
        senders = [self.switches[port.node] for port in self.topology.channels]
        for node, host in zip(self.hosts, self.topology.all_hosts, strict=True):
            senders += [node, self.switches[host.switch]]
        ends: list[tuple[Any, str, int | None]] = [
            (node, name_interface(node.name, port), port)
            for node, port in zip(senders, self.topology.real_ports, strict=True)
        ]
        ends += [
            (self.net[end.node], end.interface, None) for each in extra_links for end in (each.a, each.b)
        ]
        self.net.links = [Link(self, at // 2, *ends[at : at + 2]) for at in range(0, len(ends), 2)]
        for node, host in zip(self.hosts, self.topology.all_hosts, strict=True):
            node.intf().mac = host.mac
        for node in self.net.namespaces():
            with netns.enter(node.pid):
                netns.quieten()
                netns.set_ttl(initial_ttl(self.topology))
        lines = [
            f"link add {links.interface(channel)} index {links.FIRST_IFINDEX + channel} up mtu {links.MTU}"
            f" type veth peer name {end.name} mtu 1500 netns {end.node.pid}"
            + (f" address {end.mac}" if end.mac else "")
            for channel, end in enumerate(end for one in self.net.links for end in (one.intf1, one.intf2))
            if end.is_real
        ]
        command(["ip", "-batch", "-"], lines=lines)

    def _address(self, extra_links: Sequence[ExtraLink]) -> None:
        def configure(interface: Any, address: str, prefix: int, arp: bool) -> None:
            interface.ip, interface.prefixLen = address, prefix
            with netns.enter(interface.node.pid):
                netns.stop_offload(interface.name)
                netns.set_address(interface.name, address, str(ipaddress.IPv4Network((0, prefix)).netmask))
                netns.set_up(interface.name, arp=arp)

        # Without ARP nothing is flooded, so a network with loops is safe and an idle one is silent.
        for index, host in enumerate(self.topology.all_hosts):
            configure(self.hosts[index].intf(), host.ip, int(host.address.partition("/")[2]), self.arp)
            self._route(index)
        for extra in extra_links:
            for end in (extra.a, extra.b):
                configure(self.net[end.node].intf(end.interface), end.address, 24, arp=True)

    def _start_switches(self) -> None:
        switches = [] if self.native else self.switches
        for switch in switches:
            with netns.enter(switch.pid):
                for name in switch.intfNames():
                    netns.set_up(name)
            switch.start_database(self.daemons, kernel=self.datapath == "kernel")
        for switch in switches:
            switch.start_forwarding(self.daemons)

    def _await_switches(self) -> float:
        """Wait until every Open vSwitch is up, and time a crossing of the first host's."""
        for switch in self.switches:
            self.daemons.wait_for(switch.connected, f"the switch {switch.name}")
            self._switch_sockets += netns.deepen_packet_sockets(switch.daemon.pid)
        priority.set_nice(priority.MEASURING)
        first = self.switches[self.topology.all_hosts[0].switch].name
        overhead_s = measure_overhead(
            first, links.interface(len(self.topology.channels) + 1), self.daemons.folder
        )
        priority.set_nice(priority.BUILDING)
        return overhead_s

    def _route(self, index: int) -> None:
        """Give a host its gateway. Under an algorithm it needs none, as switches deliver to any subnet."""
        if not self.topology.hosts:
            return
        host, node = self.topology.hosts[index], self.hosts[index]
        network = ipaddress.IPv4Interface(host.address).network
        if host.gateway and host.gateway != host.ip:
            way = f"via {host.gateway} dev {node.intf()} onlink"
        elif self.arp or all(each in network for each in self._address_range):
            return
        else:
            way = f"dev {node.intf()}"
        command(["ip", "route", "replace", "default", *way.split()], inside=node.pid)

    @cached_property
    def _address_range(self) -> tuple[ipaddress.IPv4Address, ipaddress.IPv4Address]:
        addresses = [ipaddress.IPv4Address(host.ip) for host in self.topology.hosts]
        return min(addresses), max(addresses)
