"""Mininet's network, links and interfaces as `py` and the prompt's commands see them.

Each method acts on the real network, or says that it cannot.
"""

from __future__ import annotations

import contextlib
import sys
from dataclasses import replace
from typing import Any, Protocol

from mininet import link, node
from mininet.net import Mininet

from routebed.basics.errors import InputError
from routebed.testbed.mininet.network.shells import Host, not_offered
from routebed.testbed.mininet.sandbox import netns
from routebed.topologies.graph import Graph
from routebed.topologies.model import Shape
from routebed.topologies.names import check_new_name


class Channels(Protocol):
    """What these objects need of their `Network`."""

    graph: Graph
    net: Net

    def reshape(self, channel: int, shape: Shape) -> None: ...

    def set_link(self, link: int, up: bool) -> None: ...


def shape_as_in_mininet(options: dict[str, Any]) -> Shape | None:
    """What the options of a TCLink ask for, or None if they shape nothing. It prints what it has assumed."""
    # The importers are slow to load.
    from routebed.topologies.draft import Draft
    from routebed.topologies.importers.emulators.convert import shape_from
    from routebed.topologies.importers.emulators.layout import SHAPING

    shape = shape_from(options, draft := Draft())
    for note in draft.assumptions():
        print(f"Note: {note}", file=sys.stderr)
    return None if options.keys().isdisjoint(SHAPING) else shape


class Interface(link.Intf):  # type: ignore[misc]
    """The end of a link by which `channel` leaves. The real interfaces are made elsewhere, all at once."""

    delete = rename = not_offered("removing or renaming an interface", "take its link down")

    def __init__(self, owner: Link, channel: int) -> None:
        self.channel, end = channel, owner.network.graph.channels[channel]
        super().__init__(
            end.interface, owner.network.net[end.node], end.port, owner, moveIntfFn=lambda *_: None, up=None
        )

    @property
    def is_real(self) -> bool:
        """Whether the kernel has this interface. A node with no namespace has its ports only in the wire."""
        return bool(self.node.pid)

    def config(
        self, mac: Any = None, ip: Any = None, ifconfig: Any = None, up: Any = None, **options: Any
    ) -> Any:
        """As in Mininet's TCIntf, any shaping replaces all that this direction had."""
        if mac is ip is ifconfig is up is None and not options:
            return {}  # Mininet calls this for each new interface.
        from routebed.topologies.writing import show_shape

        if shape := shape_as_in_mininet(options):
            old = self.link.network.graph.channels[self.channel].shape
            shape = replace(shape, overhead_bytes=old.overhead_bytes, half_duplex=old.half_duplex)
            self.link.network.reshape(self.channel, shape)
            print(f"{self.name}: {show_shape(shape)}")
        return super().config(mac, ip, ifconfig, up)

    def ifconfig(self, *args: Any) -> Any:
        if args in (("up",), ("down",)):
            self.link.network.set_link(self.channel // 2, args == ("up",))
            return ""
        return super().ifconfig(*args)

    def status(self) -> str:
        if not self.is_real:
            return "DOWN" if self.channel // 2 in self.link.network.graph.down else "OK"
        with netns.enter(self.node.pid), contextlib.suppress(OSError):
            return "OK" if netns.is_up(self.name) else "DOWN"
        return "MISSING"


class Link(link.Link):  # type: ignore[misc]
    delete = stop = not_offered("removing a link", "take it down")

    def __init__(self, network: Channels, number: int) -> None:
        self.network = network
        self.intf1, self.intf2 = Interface(self, 2 * number), Interface(self, 2 * number + 1)


class FixedSwitch(node.Switch):  # type: ignore[misc]
    detach = not_offered("removing a port", "take its link down")
    start = stop = terminate = not_offered("starting or stopping a switch", "take its links down or up")

    def attach(self, intf: Any) -> None:
        """`addLink` has attached the interface already."""
        if str(intf) not in self.nameToIntf:
            raise InputError(f"{self.name} has no interface {intf}; `addlink` and `addhost` make one")


class Net(Mininet):  # type: ignore[misc]
    """The prompt replaces `addLink`, and also `iperf`, as Mininet's own needs iperf 2."""

    addSwitch = addController = addNAT = not_offered(
        "adding a switch", "change the topology, and start again"
    )
    delNode = delHost = delSwitch = delLink = delLinkBetween = not_offered(
        "removing a part", "take links down"
    )
    build = start = stop = interact = not_offered("starting or stopping it", "`exit` ends it")
    runCpuLimitTest = not_offered("limiting a host's processor", "use `taskset` or `nice` in the command")
    staticArp = not_offered("filling in ARP tables", "algorithms need no ARP; for a Ryu app use `h1 arp -s`")

    def __init__(self, ttl: int) -> None:
        Mininet.inited = True  # its own initialisation would write the host's sysctls
        super().__init__(controller=None)
        self._ttl = ttl

    def addHost(self, name: str, **params: Any) -> Any:
        """The host has no link until `addLink` gives it one."""
        check_new_name(name, self)
        self.hosts.append(host := self.make_host(name))
        host.params |= params
        return host

    def make_host(self, name: str) -> Any:
        return self._enter(Host(name))

    def make_switch(self, kind: type, name: str, dpid: int) -> Any:
        return self._enter(kind(name, dpid=f"{dpid:016x}"))

    def _enter(self, node: Any) -> Any:
        self.nameToNode[node.name] = node
        if node.pid:
            with netns.enter(node.pid):
                netns.quieten()
                netns.set_ttl(self._ttl)
        return node

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        if not (src in self and dst in self and (links := self.linksBetween(self[src], self[dst]))):
            raise InputError(f"no link joins {src} and {dst}; `links` lists the links")
        for each in links:
            each.intf1.ifconfig(status)
