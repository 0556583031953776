"""GMPLS in the simulator. Nodes take no time to work.

An OXC is a switch of the C core whose entries match on a packet's state alone. The state says what the
frame's address says on Mininet, together with the port that the frame came in by.
"""

from array import array
from typing import Any

from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import MOST_NODES, TRANSCEIVERS, Gate, output
from routebed.testbed.core import INT32_MAX, ffi, lib
from routebed.testbed.gmpls.plane import PROBE, PROBE_BYTES, Capture, ControlPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.result import Result
from routebed.testbed.scenario import HEADER_BYTES
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import HOST_PORT

_ANY = -1
"""The destination of every packet that is switched by its state."""
_TRANSCEIVER, _FIBRE, _WAVELENGTHS = MOST_NODES, 2 * MOST_NODES * TRANSCEIVERS, 256
"""States below the first are those of IP packets, by their destination. Then come the transceivers' labels,
and then the wavelengths of each fibre."""
_PROTOCOLS = list(Protocol)
_GSMP, _PROBE = len(_PROTOCOLS), len(_PROTOCOLS) + 1
"""What a message is, beside the index of a Protocol. It travels in the place of the message's source."""


class SimulatedPlane(ControlPlane):
    def __init__(self, simulator: Simulator, spec: LightpathSpec) -> None:
        super().__init__(simulator, spec)
        self._simulator, self._heads = simulator, simulator.graph.heads()
        self.entries: list[dict[int, tuple[int, int]]] = [{} for _ in self.topology.nodes]
        """For each OXC, the channel and the new state of each state that it passes on."""
        self._capture = Capture(array("d"), [])
        simulator.config |= {"channels": 2 * simulator.graph.size, "circuits": True, "ttl": MOST_NODES + 1}
        simulator.handlers[lib.RB_MESSAGE] = self._on_message
        simulator.take_log = self._take_arrivals

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        end = self.topology.ports[node][port]
        channel = end.channel if protocol is Protocol.TEST else self.control_channel(end)
        self._send(_PROTOCOLS.index(protocol), channel, data, end.neighbour)

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        if to_oxc:
            self._tap(node, data)
        self._send(_GSMP, self.gsmp_channel(node) + (not to_oxc), data)

    def emit(self, node: int, label: int, request: int) -> float:
        graph, now, state = self.engine.graph, self.engine.now(), _TRANSCEIVER + label
        if state not in self.entries[node]:
            return self.oxcs[node].next_change(now)
        probe = PROBE.pack(request, now).ljust(PROBE_BYTES - HEADER_BYTES)
        self._send(_PROBE, graph.uplink(node), probe, state=state)
        # If every gate is open and no fibre loses frames, this probe will arrive.
        arrives_s = now
        while node >= 0 and (way := self.entries[node].get(state)):
            (channel, state), shape = way, graph.channels[way[0]].shape
            if shape.loss:
                break
            node, arrives_s = self._heads[channel], arrives_s + shape.delay_s
        return arrives_s if node < 0 else 0.0

    def gate(self, node: int, gate: Gate) -> None:
        ports, entries, branch = self.topology.ports[node], self.entries[node], gate.branch
        port, wavelength = output(branch)
        channel = self.engine.graph.uplink(node) + 1 if port == HOST_PORT else ports[port].channel
        state = _TRANSCEIVER + branch.wavelength
        if branch.in_port != HOST_PORT:
            state = _FIBRE + (ports[branch.in_port].channel ^ 1) * _WAVELENGTHS + branch.wavelength
        if gate.on:
            entries[state] = channel, _FIBRE + channel * _WAVELENGTHS + wavelength
        else:
            entries.pop(state, None)
        self._set_entry(node, state, entries.get(state))
        if branch.in_port == HOST_PORT:  # IP packets take the highest transceiver for their destination.
            destination = branch.wavelength // TRANSCEIVERS
            lit = [each for each in entries if (each - _TRANSCEIVER) // TRANSCEIVERS == destination]
            self._set_entry(node, destination, entries[max(lit)] if lit else None)

    def finish(self, result: Result) -> Capture:
        return self._capture

    def _set_entry(self, node: int, state: int, way: tuple[int, int] | None) -> None:
        choices = (
            [{"channel": way[0], "state": way[1], "weight": 1, "backup": -1, "limit": INT32_MAX}]
            if way
            else []
        )
        entry = ffi.new("rb_entry *", {"count": len(choices), "shares": 1, "choices": choices})
        lib.rb_sim_set_entry(self._simulator.core, node, _ANY, state, entry)

    def _send(self, kind: int, channel: int, data: bytes, to: int = _ANY, state: int = 0) -> None:
        lib.rb_sim_send(self._simulator.core, kind, to, channel, state, data, len(data))

    def _on_message(self, event: Any) -> None:
        data, channel = ffi.unpack(event.payload, event.payload_bytes), event.channel
        if event.value == _PROBE:
            request, sent_s = PROBE.unpack_from(data)
            self.on_probe((channel - self.engine.graph.uplink(0)) // 2, request, sent_s, event.now)
        elif event.value == _GSMP:
            node, from_oxc = divmod(channel - self.gsmp_channel(0), 2)
            if from_oxc:
                self._tap(node, data)
            self.on_gsmp(node, not from_oxc, data, event.now)
        else:
            # A Test message has come by the fibre, and any other by the control link beside it.
            port = self.topology.channels[channel % (2 * self.engine.graph.first_control)]
            self.on_datagram(port.neighbour, port.neighbour_port, _PROTOCOLS[event.value], data)

    def _tap(self, node: int, gsmp: bytes) -> None:
        if self.spec.switching and node == self.spec.switching.at:
            self._capture.gsmp.append((self.engine.now(), gsmp))

    def _take_arrivals(self, log: Any) -> None:
        count = lib.rb_log_count(log)
        records = lib.rb_log_lend(log, count)[0:count]
        self._capture.data.extend(record.ended for record in records if record.fate == lib.RB_DELIVERED)
