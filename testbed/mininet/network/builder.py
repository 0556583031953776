"""Builds a topology as a Mininet network, inside a sandbox.

Node i is the switch `s<i + 1>` and the host `h<i + 1>`. Links are numbered as in the topology; the hosts'
links follow, and then the extra ones.
"""

from __future__ import annotations

import ipaddress
import socket
import statistics
import struct
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from mininet import link as mininet_link
from mininet.net import Mininet

from routebed.basics.errors import RunError
from routebed.controllers.openflow import frames
from routebed.controllers.ttl import initial_ttl
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.back_ends import choose_back_ends
from routebed.testbed.mininet.network.netem import Netem
from routebed.testbed.mininet.network.switch import Switch
from routebed.testbed.mininet.network.wire import Levels, Wire
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.scenario import Reshape, SetLink, Setup
from routebed.topologies.model import HOST_PORT, Shape

_ECHO_TYPE = 0x88B5  # set aside by the IEEE for experiments
_SO_TIMESTAMPNS = 35
_UNSHAPED = Shape(queue_packets=None)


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
    shape: Shape = _UNSHAPED


class _Link(mininet_link.Link):  # type: ignore[misc]
    """Mininet's record of a link whose interfaces are made elsewhere, many at once."""

    def __init__(self, *ends: tuple[Any, str, int | None]) -> None:
        self.intf1, self.intf2 = (
            mininet_link.Intf(name, node, port, self, moveIntfFn=self._ignore, up=None)
            for node, name, port in ends
        )


class Network:
    """A running network whose switches have no rules yet. Use it as a context manager.

    `arp` leaves ARP on at the hosts. `extra_nodes` names further namespaces for `extra_links` to join.
    """

    def __init__(
        self,
        setup: Setup,
        folder: Path,
        *,
        levels: Levels | None = None,
        arp: bool = False,
        extra_nodes: Sequence[str] = (),
        extra_links: Sequence[ExtraLink] = (),
    ) -> None:
        self.setup = setup
        self.topology = topology = setup.topology
        self.backend, self.datapath, why = choose_back_ends(setup.links)
        self.notes = [why] if why else []
        """What this machine could not do in the preferred way, and what is done instead."""
        self.daemons = Daemons(folder)
        Mininet.inited = True  # its own initialisation would write the host's sysctls
        self.net = Mininet(controller=None)
        numbers = range(1, len(topology.nodes) + 1)
        with ThreadPoolExecutor(8) as pool:  # Mininet waits for each node's shell to start
            self.hosts = list(pool.map(lambda number: self.net.addHost(f"h{number}"), numbers))
            self.switches = list(pool.map(lambda number: self.net.addSwitch(f"s{number}", Switch), numbers))
        self.net.hosts, self.net.switches = self.hosts.copy(), self.switches.copy()  # in order
        for name in extra_nodes:
            self.net.addHost(name)
        self.shapes = [port.shape for port in topology.channels] + [_UNSHAPED] * 2 * len(numbers)
        self.shapes += [extra.shape for extra in extra_links for _ in range(2)]
        self.down: set[int] = set()
        self._cable(extra_links)
        self._address(arp, extra_links)

        for switch in self.switches:
            switch.start_database(self.daemons, kernel=self.datapath == "kernel")
        for switch in self.switches:
            switch.start_forwarding(self.daemons)
        levels = levels or Levels(len(topology.channels))
        tap = self.backend == "netem"
        self.wire = Wire(topology, len(self.shapes), levels, setup.seed, setup.time_scale, tap=tap)
        self.links: links.Links = self.wire
        if tap:
            self.links = Netem(topology, len(self.shapes), self.wire, setup.time_scale)
        for switch in self.switches:
            self.daemons.wait_for(switch.connected, f"the switch {switch.name}")
            netns.deepen_packet_sockets(switch.daemon.pid)
        priority.set_nice(priority.MEASURING)
        self.overhead_s = self._measure_overhead()
        priority.set_nice(priority.BUILDING)
        for channel, shape in enumerate(self.shapes):
            self.reshape(channel, shape)
        for link in setup.pcap:
            ends = topology.links[link]
            self.wire.capture(link, folder / f"link{link}-s{ends.a + 1}-s{ends.b + 1}.pcap")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the links and the daemons. Namespaces and interfaces go with the sandbox."""
        priority.set_nice(priority.BUILDING)
        if self.links is not self.wire:
            self.links.close()
        self.wire.close()
        self.daemons.close()

    def extra_link(self, index: int) -> int:
        """The link number of the extra link with that index."""
        return len(self.topology.links) + len(self.hosts) + index

    def reshape(self, channel: int, shape: Shape) -> None:
        """Change one direction of a link. Where its delay allows, a switch's own delay is taken off it."""
        self.shapes[channel] = shape
        overhead_s = self.overhead_s / self.setup.time_scale
        if channel < len(self.topology.channels) and shape.delay_s - shape.jitter_s >= overhead_s:
            shape = replace(shape, delay_s=shape.delay_s - overhead_s)
        self.links.shape(channel, shape)

    def set_link(self, link: int, up: bool) -> None:
        """Take a link down or bring it up, so that both ends see it."""
        if up != (link in self.down):
            return
        self.down ^= {link}
        if self.links is not self.wire:
            self.wire.set_up(link, up)
        self.links.set_up(link, up)
        for end in (self.net.links[link].intf1, self.net.links[link].intf2):
            with netns.enter(end.node.pid):
                netns.set_up(end.name, up)

    def apply(self, event: Reshape | SetLink) -> None:
        if isinstance(event, Reshape):
            self.reshape(event.channel, event.shape)
        else:
            self.set_link(event.link, event.up)

    def _cable(self, extra_links: Sequence[ExtraLink]) -> None:
        def port(node: int, number: int) -> tuple[Any, str, int]:
            return self.switches[node], f"s{node + 1}-eth{number}", number

        for one in self.topology.channels[::2]:
            self.net.links.append(_Link(port(one.node, one.number), port(one.neighbour, one.neighbour_port)))
        for node, host in enumerate(self.hosts):
            self.net.links.append(_Link((host, f"{host.name}-eth0", 0), port(node, HOST_PORT)))
            host.intf().mac = frames.host_mac(node)
        for extra in extra_links:
            ends = [(self.net[end.node], end.interface, None) for end in (extra.a, extra.b)]
            self.net.links.append(_Link(*ends))
        for node in self.net.values():
            with netns.enter(node.pid):
                netns.quieten()
                netns.set_ttl(initial_ttl(self.topology))
        lines = [
            f"link add {links.interface(channel)} index {links.FIRST_IFINDEX + channel} up type veth"
            f" peer name {end.name} netns {end.node.pid}" + (f" address {end.mac}" if end.mac else "")
            for channel, end in enumerate(end for one in self.net.links for end in (one.intf1, one.intf2))
        ]
        command(["ip", "-batch", "-"], lines=lines)

    def _address(self, arp: bool, extra_links: Sequence[ExtraLink]) -> None:
        def configure(interface: Any, address: str, prefix: int, arp: bool) -> None:
            interface.ip, interface.prefixLen = address, prefix
            with netns.enter(interface.node.pid):
                netns.stop_offload(interface.name)
                netns.set_address(interface.name, address, str(ipaddress.IPv4Network((0, prefix)).netmask))
                netns.set_up(interface.name, arp=arp)

        # Without ARP nothing is flooded, so a network with loops is safe and an idle one is silent.
        for node, host in enumerate(self.hosts):
            configure(host.intf(), frames.address_text(node), 8, arp)
        for extra in extra_links:
            for end in (extra.a, extra.b):
                configure(self.net[end.node].intf(end.interface), end.address, 24, arp=True)
        for switch in self.switches:
            with netns.enter(switch.pid):
                for name in switch.intfNames():
                    netns.set_up(name)

    def _measure_overhead(self) -> float:
        """The real time that a frame spends in a switch, from frames that s1 turns round."""
        switch = self.switches[0].name
        rule = f"dl_type={_ECHO_TYPE:#x}"
        command(["ovs-ofctl", "add-flow", switch, f"{rule},actions=in_port"])
        frame = b"\x02\0\0\0\0\0" * 2 + struct.pack("!H", _ECHO_TYPE) + bytes(46)
        samples = []
        with netns.packet_socket(links.interface(len(self.topology.channels) + 1)) as handle:
            handle.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            handle.settimeout(10)
            for _ in range(21):
                time.sleep(0.002)
                sent_ns = time.time_ns()
                handle.send(frame)
                try:
                    seconds, nanoseconds = struct.unpack("qq", handle.recvmsg(64, 64)[1][0][2])
                except TimeoutError:
                    raise RunError(f"{switch} forwards nothing; see {self.daemons.folder}") from None
                samples.append((seconds * 10**9 + nanoseconds - sent_ns) / 1e9)
        command(["ovs-ofctl", "del-flows", switch, rule])
        # This time is taken off every link's delay, so a busy moment must not inflate it: take the lower
        # quartile.
        return float(statistics.quantiles(samples)[0])
