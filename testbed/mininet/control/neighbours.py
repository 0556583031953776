"""Before a Ryu app is measured, each flow's hosts find each other by ARP through it.

That lets the app learn where they are, and shows when it forwards. The answers are then made permanent:
a host that waits for one holds its packets back, and the wire would never count them as sent.
They still ask again now and then, as Linux would, so that an app can relearn a receiver that it forgot.
"""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from ipaddress import IPv4Address, IPv4Interface
from typing import Any

from os_ken.lib.packet import arp, ethernet, packet

from routebed.basics.errors import RunError
from routebed.basics.text import show_some
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Flow
from routebed.topologies.model import Host

PATIENCE_S = 45.0
"""Spanning tree takes 30 s to open a port."""
_ASK_EVERY_S, _PACE_S, _QUIET_S, _STORM_S = 1.0, 0.001, 0.5, 6.0
_ASK_AGAIN_S = 30.0
"""How long Linux trusts an answer."""
_ARP, _BROADCAST = 0x0806, "ff:ff:ff:ff:ff:ff"


class _Asker:
    def __init__(self, host: Host, node: Any) -> None:
        self.host, self._node = host, node
        self.unanswered: set[str] = set()
        self.answered: list[str] = []
        self._macs: dict[str, str] = {}
        self._routes: list[str] = []
        with netns.enter(node.pid):
            self.socket = netns.packet_socket(node.intf().name)
        self.socket.setblocking(False)

    def expect(self, peer: Host, is_asked: bool) -> None:
        """Until there is an answer, the next hop to `peer` is taken to have the peer's own address.

        A host that `is_asked` by its peer learns from the question, and need not ask back.
        """
        hop = peer.ip
        if IPv4Address(hop) not in IPv4Interface(self.host.address).network:
            if self.host.gateway and self.host.gateway != self.host.ip:
                hop = self.host.gateway
            else:
                self._routes.append(f"route replace {hop} dev {self._node.intf()}")
        self._macs.setdefault(hop, peer.mac)
        if hop != peer.ip or not is_asked:
            self.unanswered.add(hop)

    def ask(self, address: str) -> None:
        request = arp.arp_ip(arp.ARP_REQUEST, self.host.mac, self.host.ip, "00:00:00:00:00:00", address)
        to = _BROADCAST if address in self.unanswered else self._macs[address]
        frame = ethernet.ethernet(to, self.host.mac, _ARP) / request
        frame.serialize()
        self.socket.send(frame.data)

    def listen(self) -> bool:
        """Take in the answers, and say whether any ARP frame came."""
        heard = False
        for frame in _waiting_frames(self.socket):
            if int.from_bytes(frame[12:14]) == _ARP and (
                message := packet.Packet(frame).get_protocol(arp.arp)
            ):
                heard = True
                if (
                    message.opcode == arp.ARP_REPLY
                    and message.dst_ip == self.host.ip
                    and message.src_ip in self.unanswered
                ):
                    self.unanswered.remove(message.src_ip)
                    self.answered.append(message.src_ip)
                    self._macs[message.src_ip] = message.src_mac
        return heard

    def stop_listening(self) -> None:
        """Keep a socket that only sends, so that the flows' packets are not copied to it."""
        self.socket.close()
        with netns.enter(self._node.pid):
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        self.socket.bind((self._node.intf().name, 0))

    def fix_table(self) -> None:
        device = self._node.intf()
        lines = [
            f"neigh replace {ip} lladdr {mac} dev {device} nud permanent" for ip, mac in self._macs.items()
        ]
        command(["ip", "-batch", "-"], inside=self._node.pid, lines=[*self._routes, *lines])


def _waiting_frames(handle: socket.socket) -> Iterator[bytes]:
    with contextlib.suppress(BlockingIOError):
        for _ in range(200):  # a storm never ends
            yield handle.recv(128)


class Reminders:
    """Repeats each answered question once in a period, evenly spread."""

    def __init__(self, askers: Sequence[_Asker]) -> None:
        self._questions = [(asker, address) for asker in askers for address in asker.answered]
        self._began_s, self._asked = time.monotonic(), 0

    def send_due(self) -> None:
        due = int((time.monotonic() - self._began_s) / _ASK_AGAIN_S * len(self._questions))
        for turn in range(self._asked, due):
            asker, address = self._questions[turn % len(self._questions)]
            with contextlib.suppress(OSError):  # its link may be down
                asker.ask(address)
        self._asked = due


def introduce_hosts(network: Network, flows: Sequence[Flow], check: Callable[[], None]) -> Reminders:
    """`check` is called now and then, and may raise."""
    pairs, host_at = (
        dict.fromkeys((flow.source, flow.destination) for flow in flows),
        network.graph.topology.host_at,
    )
    by_index = {end: _Asker(host_at(end), network.host_at(end)) for end in set().union(*pairs)}
    for a, b in pairs:
        if a < b or (b, a) not in pairs:
            by_index[a].expect(host_at(b), is_asked=False)
            by_index[b].expect(host_at(a), is_asked=True)
    askers = list(by_index.values())
    for asker in askers:
        asker.fix_table()  # Permanent entries do not count against the machine's limit on neighbours.
    deadline_s = time.monotonic() + PATIENCE_S
    while any(asker.unanswered for asker in askers) and time.monotonic() < deadline_s:
        check()
        for asker in askers:
            for address in sorted(asker.unanswered):
                asker.ask(address)
                time.sleep(_PACE_S * len(askers))  # a request may be flooded to every host
            asker.listen()
        _await_quiet(askers)
        if any(asker.unanswered for asker in askers):
            time.sleep(_ASK_EVERY_S - _QUIET_S)
    for asker in askers:
        asker.listen()
        asker.fix_table()
        asker.stop_listening()
    if lacking := [f"{asker.host.name} for {ip}" for asker in askers for ip in sorted(asker.unanswered)]:
        network.notes.append(
            f"under the Ryu app, ARP had no answer in {PATIENCE_S:g} s ({show_some(lacking, 3)});"
            " those hosts were given their peers' addresses, and sent all the same"
        )
    return Reminders(askers)


def _await_quiet(askers: list[_Asker]) -> None:
    began_s = heard_s = time.monotonic()
    while time.monotonic() - heard_s < _QUIET_S:
        if sum(asker.listen() for asker in askers):
            heard_s = time.monotonic()
        if heard_s - began_s > _STORM_S:
            raise RunError(
                "the Ryu app floods round a loop, and the broadcast storm does not end; use a network"
                " without loops, or an app with spanning tree, such as ryu.app.simple_switch_stp_13"
            )
        time.sleep(0.02)
