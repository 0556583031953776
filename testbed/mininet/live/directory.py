"""Finds the nodes and links that a user names."""

from collections.abc import Sequence
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import show_some, suggest_nearest
from routebed.controllers.optical.design import Design
from routebed.testbed.gmpls.spec import OpticalSpec
from routebed.testbed.mininet.network.builder import Network


class Directory:
    """A node goes by its name in Mininet or by its label in the topology."""

    def __init__(self, network: Network) -> None:
        self._net, self._graph, self._interfaces = network.net, network.graph, network.interfaces
        labels = (node.name for node in self._graph.topology.flattened.nodes)
        self._labelled = dict(zip(labels, [*self._graph.switches, *self._graph.hosts], strict=False))
        layer = network.scenario.optical
        self._design: Design | None = layer.design if isinstance(layer, OpticalSpec) else None
        self._hosts_are_implied = not self._graph.topology.hosts

    def names(self) -> list[str]:
        return [*self._labelled, *self._net]

    def node(self, name: str) -> Any:
        if name not in self._net and name not in self._labelled:
            remedy = suggest_nearest(str(name), self.names(), f"it has {show_some(self._net, 12)}")
            raise InputError(f"{self._graph.topology.name} has no node {name!r}; {remedy}")
        return self._net[name if name in self._net else self._labelled[name]]

    def is_host(self, name: str) -> bool:
        return self.node(name).name in self._graph.hosts

    def switch(self, name: str) -> int:
        """The index of a switch, or of a host's switch."""
        if self.is_host(name):
            return self._graph.topology.all_hosts[self._graph.hosts.index(self.node(name).name)].switch
        if self.node(name).name not in self._graph.switches:
            raise InputError(f"{name} is neither a switch nor a host with a link; name one")
        return self._graph.switches.index(self.node(name).name)

    def host(self, name: str) -> Any:
        """A host, or the only host of a switch."""
        if self.is_host(name):
            return self.node(name)
        topology = self._graph.topology
        return self._net[
            self._graph.hosts[
                topology.host_index(topology.nodes[self.switch(name)].name) - topology.first_host
            ]
        ]

    def channels(self, near: str, far: str | None = None) -> list[int]:
        """The channels from one node straight to another. An interface in place of either picks one link."""

        def leading(near: Any, far: Any) -> list[int]:
            return [
                at
                for at, end in ends.items()
                if near in (end.node, end.name) and far in (None, ends[at ^ 1].node, ends[at ^ 1].name)
            ]

        ends = self._interfaces
        names = [end.name for end in ends.values()]
        if far is None and near not in names:
            raise InputError(f"there is no interface {near!r}; name one like {names[0]}, or two nodes")
        found = leading(*(name if name is None or name in names else self.node(name) for name in (near, far)))
        if not found and far and self._hosts_are_implied and {near, far}.isdisjoint(names):
            found = leading(*(self._net[self._graph.switches[self.switch(name)]] for name in (near, far)))
        if not found and far and self._design and {near, far}.isdisjoint(names):
            # The control link of a fibre stands in for it, where no IP link joins its ends.
            fibres = self._fibres_between(self.switch(near), self.switch(far))
            found = [2 * self._graph.first_control + channel for channel in fibres]
        if not found:
            raise InputError(f"no link joins {near} and {far}; `links` lists the links")
        return found

    def fibres(self, channels: Sequence[int]) -> list[int]:
        """The channels of the fibres that a user means by these, or nothing if they are not over fibres."""
        if not (design := self._design):
            return []
        found, ports, first = [], design.topology.channels, 2 * self._graph.first_control
        for channel in channels:
            if first <= channel < first + len(design.fibres.channels):
                found.append(channel - first)
            elif channel < len(ports):
                port, home = ports[channel], design.links[channel // 2].home
                own = (
                    [home[0] ^ channel % 2]
                    if len(home) == 1
                    else self._fibres_between(port.node, port.neighbour)
                )
                if not own:
                    ends = " and ".join(self._graph.switches[end] for end in (port.node, port.neighbour))
                    raise InputError(f"no fibre joins {ends}; name the ends of one that `lightpaths` shows")
                found += own
        return list(dict.fromkeys(found))

    def _fibres_between(self, near: int, far: int) -> list[int]:
        ports = self._design.fibres.ports[near] if self._design else {}
        return [port.channel for port in ports.values() if port.neighbour == far]
