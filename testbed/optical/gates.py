"""An OXC's gates, as the rules of an Open vSwitch switch that has no other rule.

A frame's destination address stands for its wavelength, or on the host's port for a transceiver. A VLAN tag
would not do: packet sockets strip it, and a full frame has no room for it. A host's ordinary IP traffic takes
any lightpath that leads to its destination.
"""

from __future__ import annotations

import select
import socket
import statistics
import struct
import time
from collections import deque
from typing import Any

from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routebed.basics.errors import RunError
from routebed.controllers.gmpls.gsmp import Branch
from routebed.controllers.lightpath.oxc import TRANSCEIVERS, Gate, output
from routebed.controllers.openflow import frames
from routebed.testbed.mininet.network.switch import dial
from routebed.testbed.optical import sockets
from routebed.topologies.model import FIRST_ADDRESS, HOST_PORT, show_mac

_PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)
_HEADER = struct.Struct("!xBH4x")
_TRIAL = Branch(HOST_PORT, HOST_PORT, 0)
_TRIALS = 6
_LONGEST_LAG_S = 0.003  # beyond this the machine is stalling, and the next change may well be quick
_PATIENCE_MS = 30_000


def label_address(label: int) -> int:
    return frames.destination_field(label)


class Gates:
    """Moves one OXC's gates by changing its switch's rules.

    A rule takes a while to act, and longer under traffic. `lag_s` tracks that delay, so that a change can be
    sent early. `errors_s` holds how late each change still was, by the switch's answer to a barrier. Times
    are real.
    """

    def __init__(self, node: int, pid: int) -> None:
        self.socket = dial(pid)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sockets.stamp(self.socket)
        self.errors_s: list[float] = []
        self._lags_s: deque[float] = deque(maxlen=_TRIALS)
        self._node = node
        self._stream = b""
        self._unconfirmed: deque[tuple[float, float]] = deque()
        self._send([parser.OFPHello(_PROTOCOL)])
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        for trial in range(_TRIALS):
            time.sleep(0.002)  # a switch that has gone to sleep is slower, and so it will be in the run
            self.move(Gate(_TRIAL, trial % 2 == 0, 0), time.monotonic(), 0)
            while self._unconfirmed:
                if not poller.poll(_PATIENCE_MS):
                    raise RunError(f"the switch s{node + 1} does not answer")
                self.read()
        self.errors_s.clear()

    @property
    def lag_s(self) -> float:
        return min(statistics.median(self._lags_s), _LONGEST_LAG_S)

    def move(self, gate: Gate, began: float, lead_s: float) -> None:
        """Make a change that was due to begin at the monotonic time `began`, and to act `lead_s` later."""
        self._unconfirmed.append((began, lead_s))
        branch, (port, label) = gate.branch, output(gate.branch)
        address = show_mac(self._node + 1) if port == HOST_PORT else show_mac(label_address(label))
        actions = [parser.OFPActionSetField(eth_dst=address), parser.OFPActionOutput(port)]
        matches: list[dict[str, Any]] = [{"eth_dst": show_mac(label_address(branch.wavelength))}]
        if branch.in_port == HOST_PORT:
            destination = str(FIRST_ADDRESS + branch.wavelength // TRANSCEIVERS)
            matches.append({"eth_type": frames.IPV4, "ipv4_dst": destination})
        changes = [
            parser.OFPFlowMod(
                _PROTOCOL,
                command=of.OFPFC_ADD if gate.on else of.OFPFC_DELETE_STRICT,
                priority=branch.wavelength % TRANSCEIVERS,  # keeps apart the rules for one destination
                out_port=of.OFPP_ANY,
                out_group=of.OFPG_ANY,
                match=parser.OFPMatch(in_port=branch.in_port, **match),
                instructions=[parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)] * gate.on,
            )
            for match in matches
        ]
        self._send([*changes, parser.OFPBarrierRequest(_PROTOCOL)])

    def read(self) -> None:
        chunk, arrived = sockets.receive(self.socket) or (b"", 0.0)
        if not chunk:
            raise RunError(f"the switch s{self._node + 1} no longer answers")
        self._stream += chunk
        while len(self._stream) >= _HEADER.size:
            kind, length = _HEADER.unpack_from(self._stream)
            if len(self._stream) < length:
                return
            if kind == of.OFPT_ERROR:
                raise RunError(f"s{self._node + 1} refused a rule: OpenFlow error {self._stream[8:12].hex()}")
            if kind == of.OFPT_BARRIER_REPLY:
                began, lead_s = self._unconfirmed.popleft()
                self._lags_s.append(arrived - began)
                self.errors_s.append(arrived - began - lead_s)
            self._stream = self._stream[length:]

    def _send(self, messages: list[Any]) -> None:
        for message in messages:
            message.serialize()
        self.socket.sendall(b"".join(message.buf for message in messages))
