"""Finds the nodes and links that a user names."""

from __future__ import annotations

from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import show_some, suggest_nearest
from routebed.testbed.mininet.network.builder import Network


class Directory:
    """A node goes by its name in Mininet or by its label in the topology."""

    def __init__(self, network: Network) -> None:
        self._network, self._topology = network, network.topology
        owners = [*network.switches, *network.hosts]
        labels = dict(zip((node.name for node in self._topology.flattened.nodes), owners, strict=False))
        self._nodes: dict[str, Any] = labels | dict(network.net.items())
        self._switches = {switch: index for index, switch in enumerate(network.switches)}
        self._switches |= {
            node: host.switch for node, host in zip(network.hosts, self._topology.all_hosts, strict=True)
        }
        self.interfaces = [end for link in network.net.links for end in (link.intf1, link.intf2)]
        """The one that each channel leaves by."""

    def node(self, name: str) -> Any:
        if name not in self._nodes:
            remedy = suggest_nearest(
                str(name), list(self._nodes), f"it has {show_some(self._network.net, 12)}"
            )
            raise InputError(f"{self._topology.name} has no node {name!r}; {remedy}")
        return self._nodes[name]

    def switch(self, name: str) -> int:
        """The index of a switch, or of a host's switch."""
        if (node := self.node(name)) not in self._switches:
            raise InputError(f"{name} is neither a switch nor a host; name one")
        return self._switches[node]

    def host(self, name: str) -> Any:
        """A host, or the only host of a switch."""
        if (node := self.node(name)) in self._network.hosts:
            return node
        index = self._topology.host_index(self._topology.nodes[self.switch(name)].name)
        return self._network.hosts[index - self._topology.first_host]

    def channels(self, near: str, far: str | None = None) -> list[int]:
        """The channels from one node straight to another. An interface in place of either picks one link."""

        def leading(near: Any, far: Any) -> list[int]:
            ends = self.interfaces
            return [
                at
                for at, end in enumerate(ends)
                if near in (end.node, end.name) and far in (None, ends[at ^ 1].node, ends[at ^ 1].name)
            ]

        names = {end.name for end in self.interfaces}
        if far is None and near not in names:
            raise InputError(
                f"there is no interface {near!r}; name one like {self.interfaces[0]}, or two nodes"
            )
        found = leading(*(name if name is None or name in names else self.node(name) for name in (near, far)))
        if not found and far and not self._topology.hosts and names.isdisjoint((near, far)):
            found = leading(*(self._network.switches[self.switch(name)] for name in (near, far)))
        if not found:
            raise InputError(f"no link joins {near} and {far}; `links` lists the links")
        return found
