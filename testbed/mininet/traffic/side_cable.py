"""A cable straight between two hosts, for what iperf3 cannot bear to lose.

iperf3 gives up if its control connection or its one UDP set-up packet is lost. So those take this cable, and
a routing rule turns only the flow's own packets into the network.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from routebed.controllers.openflow import frames
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.topologies.model import show_mac

CLIENT, SERVER = 0, 1
_FIRST_TABLE = 1000


def has_socket(pid: int, protocol: str, port: int) -> bool:
    return f":{port:04X} " in Path(f"/proc/{pid}/net/{protocol}").read_text()


class SideCable:
    """It carries all between the two hosts that has `server_port`. `serial` differs for each cable."""

    def __init__(
        self, hosts: tuple[Any, Any], serial: int, protocol: str, client_port: int, server_port: int
    ) -> None:
        self.addresses: list[str] = [host.IP() for host in hosts]
        self._pids = [host.pid for host in hosts]
        self._protocol, self._client_port = protocol, client_port
        self._undo: tuple[list[str], list[str]] = [], []
        self._name, table = f"side{serial}", _FIRST_TABLE + serial
        # Without ARP a host sends to its own Ethernet address, so both ends have the same one.
        end = f"{self._name} address {show_mac(frames.destination_field(0))}"
        self.run(CLIENT, f"link add {end} type veth peer name {end} netns {self._pids[SERVER]}")
        for side, selector in (CLIENT, "dport"), (SERVER, "sport"):
            here, there = self.addresses[side], self.addresses[1 - side]
            with netns.enter(self._pids[side]):
                netns.set_up(self._name, arp=False)
            rule = f"rule add priority 20 to {there} {selector} {server_port} lookup {table}"
            self.run(side, f"route add {there} dev {self._name} src {here} table {table}", rule)
            self._undo[side].append(rule)

    def run(self, side: int, *lines: str) -> None:
        """Run commands of `ip` on one of the hosts."""
        command(["ip", "-batch", "-"], inside=self._pids[side], lines=lines)

    def network_rule(self, side: int) -> str:
        selector = "sport" if side == CLIENT else "dport"
        return f"rule add priority 10 ipproto {self._protocol} {selector} {self._client_port} lookup main"

    def send_into_network(self, *sides: int) -> None:
        for side in sides:
            self.run(side, self.network_rule(side))
            self._undo[side].append(self.network_rule(side))

    def remove(self) -> None:
        for side, rules in enumerate(self._undo):
            self.run(side, *(rule.replace("add", "del", 1) for rule in rules))
        self.run(CLIENT, f"link del {self._name}")
