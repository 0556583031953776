"""Mininet's network, links and interfaces as `py` and the prompt's commands see them.

Each method acts on the real network, or says that it cannot.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from mininet import link
from mininet.net import Mininet

from routebed.basics.errors import InputError
from routebed.testbed.mininet.network.native import NativeSwitch
from routebed.testbed.mininet.network.shells import Host, not_offered
from routebed.testbed.mininet.sandbox import netns
from routebed.topologies.model import Shape

_REBUILD = "change the topology, and start again"


class Channels(Protocol):
    shapes: list[Shape]
    down: set[int]

    def reshape(self, channel: int, shape: Shape) -> None: ...

    def set_link(self, link: int, up: bool) -> None: ...


class Interface(link.Intf):  # type: ignore[misc]
    """The end of a link by which `channel` leaves. The real interfaces are made elsewhere, all at once."""

    delete = rename = not_offered("removing or renaming an interface", "take its link down")

    def __init__(self, name: str, node: Any, port: int | None, owner: Link, channel: int) -> None:
        self.channel = channel
        super().__init__(name, node, port, owner, moveIntfFn=lambda *_: None, up=None)

    @property
    def is_real(self) -> bool:
        """Whether the kernel has this interface. A native switch's ports are only in the wire."""
        return not isinstance(self.node, NativeSwitch)

    def config(
        self, mac: Any = None, ip: Any = None, ifconfig: Any = None, up: Any = None, **options: Any
    ) -> Any:
        """As in Mininet's TCIntf, any shaping replaces all that this direction had."""
        if mac is ip is ifconfig is up is None and not options:
            return {}  # Mininet calls this for each new interface, and the importers are slow to load.
        from routebed.topologies.draft import Draft
        from routebed.topologies.importers.emulators.convert import shape_from
        from routebed.topologies.importers.emulators.layout import SHAPING
        from routebed.topologies.writing import show_shape

        network, draft = self.link.network, Draft()
        shape = shape_from(options, draft)
        for note in draft.assumptions():
            print(f"Note: {note}", file=sys.stderr)
        if not options.keys().isdisjoint(SHAPING):
            old = network.shapes[self.channel]
            network.reshape(
                self.channel, replace(shape, overhead_bytes=old.overhead_bytes, half_duplex=old.half_duplex)
            )
            print(f"{self.name}: {show_shape(network.shapes[self.channel])}")
        return super().config(mac, ip, ifconfig, up)

    def ifconfig(self, *args: Any) -> Any:
        if args in (("up",), ("down",)):
            self.link.network.set_link(self.channel // 2, args == ("up",))
            return ""
        return super().ifconfig(*args)

    def status(self) -> str:
        if not self.is_real:
            return "DOWN" if self.channel // 2 in self.link.network.down else "OK"
        with netns.enter(self.node.pid), contextlib.suppress(OSError):
            return "OK" if netns.is_up(self.name) else "DOWN"
        return "MISSING"


class Link(link.Link):  # type: ignore[misc]
    delete = stop = not_offered("removing a link", "take it down")

    def __init__(self, network: Channels, number: int, *ends: tuple[Any, str, int | None]) -> None:
        self.network = network
        self.intf1, self.intf2 = (
            Interface(name, node, port, self, channel)
            for channel, (node, name, port) in enumerate(ends, 2 * number)
        )


class Net(Mininet):  # type: ignore[misc]
    addHost = addSwitch = addLink = addController = addNAT = not_offered("adding to the network", _REBUILD)
    delNode = delHost = delSwitch = delLink = delLinkBetween = not_offered(
        "removing a part", "take links down"
    )
    build = start = stop = interact = not_offered("starting or stopping it", "`exit` ends it")
    runCpuLimitTest = not_offered("limiting a host's processor", "use `taskset` or `nice` in the command")
    staticArp = not_offered("filling in ARP tables", "algorithms need no ARP; for a Ryu app use `h1 arp -s`")
    iperf: Callable[..., Any]
    """Whoever opens a prompt supplies this, as Mininet's own needs iperf 2."""

    def __init__(self) -> None:
        Mininet.inited = True  # its own initialisation would write the host's sysctls
        super().__init__(controller=None)

    def make_host(self, name: str) -> Any:
        self.nameToNode[name] = Host(name)
        return self[name]

    def make_switch(self, kind: type, name: str, dpid: int) -> Any:
        self.nameToNode[name] = kind(name, dpid=f"{dpid:016x}")
        return self[name]

    def namespaces(self) -> list[Any]:
        """The nodes that have one."""
        return [node for node in self.values() if not isinstance(node, NativeSwitch)]

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        if not (src in self and dst in self and (links := self.linksBetween(self[src], self[dst]))):
            raise InputError(f"no link joins {src} and {dst}; `links` lists the links")
        for each in links:
            each.intf1.ifconfig(status)
