"""The gates of OXCs, as the rules of Open vSwitch switches that have no other rule.

A frame's destination address stands for its wavelength, or on the host's port for a transceiver. A VLAN tag
would not do: packet sockets strip it, and a full frame has no room for it. A host's ordinary IP traffic takes
any lightpath that leads to its destination.
"""

import statistics
import time
from collections import deque
from typing import Any

from routebed.controllers.gmpls.gsmp import Branch
from routebed.controllers.lightpath.oxc import TRANSCEIVERS, Gate, output
from routebed.controllers.openflow import frames, messages
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.switches.ovs import OpenVSwitches
from routebed.testbed.mininet.switches.ovs_plane import open_connections
from routebed.topologies.model import FIRST_ADDRESS, HOST_PORT, show_mac

_TRIAL, _TRIALS = Branch(HOST_PORT, HOST_PORT, 0), 6
_LONGEST_LAG_S = 0.003  # beyond this the machine is stalling, and the next change may well be quick


class CrossConnects(OpenVSwitches):
    """A rule takes a while to act, and longer under traffic. `lag_s` tracks that, so that a change can be
    sent early. `errors_s` holds how late each still was, by the switch's answer to a barrier. Times are real.
    """

    def start(self) -> None:
        super().start()
        self.connections = open_connections({switch.name: switch.pid for switch in self.nodes})
        self.errors_s: list[float] = []
        self._lags_s = [deque[float](maxlen=_TRIALS) for _ in self.nodes]
        priority.set_nice(priority.MEASURING)
        for node in range(len(self.nodes)):
            for trial in range(_TRIALS):
                time.sleep(0.002)  # A switch that has gone to sleep is slower, and so it will be in the run.
                self.move(node, Gate(_TRIAL, trial % 2 == 0, 0), time.monotonic(), 0)
                self.connections.wait_for_barriers()
        self.errors_s.clear()

    def lag_s(self, node: int) -> float:
        return min(statistics.median(self._lags_s[node]), _LONGEST_LAG_S)

    def move(self, node: int, gate: Gate, began_s: float, lead_s: float) -> None:
        """Make a change that was due to begin at the monotonic time `began_s`, and to act `lead_s` later."""

        def confirm(confirmed_s: float) -> None:
            self._lags_s[node].append(confirmed_s - began_s)
            self.errors_s.append(confirmed_s - began_s - lead_s)

        branch, (port, label) = gate.branch, output(gate.branch)
        address = node + 1 if port == HOST_PORT else frames.destination_field(label)
        actions = messages.set_field("eth_dst", address) + messages.output(port)
        # The priority keeps apart the rules of a destination's transceivers.
        destination, rank = divmod(branch.wavelength, TRANSCEIVERS)
        matches: list[dict[str, Any]] = [{"eth_dst": show_mac(frames.destination_field(branch.wavelength))}]
        if branch.in_port == HOST_PORT:
            matches.append({"eth_type": frames.IPV4, "ipv4_dst": str(FIRST_ADDRESS + destination)})
        changes = (
            messages.add_flow(0, rank, actions, in_port=branch.in_port, **match)
            if gate.on
            else messages.delete_flows(0, rank, in_port=branch.in_port, **match)
            for match in matches
        )
        self.connections.barrier(node, b"".join(changes), confirm)
