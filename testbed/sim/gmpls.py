"""GMPLS's control network in the simulator. Nodes take no time to work."""

from typing import Any

from routebed.controllers.lightpath.node import Protocol
from routebed.testbed.core import ffi, lib
from routebed.testbed.gmpls.plane import ControlPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import Topology

NO_NODE = -1
_PROTOCOLS = list(Protocol)
GSMP = len(_PROTOCOLS)
"""What a message is, beside the index of a Protocol. It travels in the place of the message's source."""


class SimulatedPlane(ControlPlane):
    def __init__(self, simulator: Simulator, spec: LightpathSpec, fibres: Topology) -> None:
        super().__init__(simulator, spec, fibres)
        self._simulator = simulator
        simulator.handlers[lib.RB_SIGNAL] = self._on_message

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        end = self.topology.ports[node][port]
        channel = end.channel if protocol is Protocol.TEST else self.control_channel(end)
        self._send(_PROTOCOLS.index(protocol), channel, data, end.neighbour)

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        self._send(GSMP, self.gsmp_channel(node) + (not to_oxc), data)

    def _send(self, kind: int, channel: int, data: bytes, to: int = NO_NODE, state: int = 0) -> None:
        lib.rb_sim_send(self._simulator.core, kind, to, channel, state, data, len(data))

    def _on_message(self, event: Any) -> None:
        data, channel = ffi.unpack(event.payload, event.payload_bytes), event.channel
        if event.value == GSMP:
            node, from_oxc = divmod(channel - self.gsmp_channel(0), 2)
            self.on_gsmp(node, not from_oxc, data, event.now)
        else:
            # A Test message has come by the fibre, and any other by the control link beside it.
            first = 2 * self.engine.graph.first_control
            port = self.topology.channels[channel - first if channel >= first else channel]
            self.on_datagram(port.neighbour, port.neighbour_port, _PROTOCOLS[event.value], data)
