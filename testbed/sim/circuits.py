"""Lightpaths between hosts, in the simulator.

An OXC is a switch of the C core whose entries match on a packet's state alone. The state says what the
frame's address says on Mininet, together with the port that the frame came in by.
"""

from array import array
from math import inf
from typing import Any

from routebed.controllers.lightpath.oxc import MOST_NODES, TRANSCEIVERS, Gate, output
from routebed.controllers.lightpath.settings import MOST_WAVELENGTHS
from routebed.testbed.core import INT32_MAX, ffi, lib
from routebed.testbed.gmpls.circuits import PROBE, PROBE_BYTES, Capture, CircuitPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.scenario import HEADER_BYTES
from routebed.testbed.sim.gmpls import GSMP, NO_NODE, SimulatedPlane
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import HOST_PORT

_TRANSCEIVER, _FIBRE = MOST_NODES, 2 * MOST_NODES * TRANSCEIVERS
"""States below the first are those of IP packets, by their destination. Then come the transceivers' labels,
and then the wavelengths of each fibre."""
_PROBE = GSMP + 1


class SimulatedCircuits(SimulatedPlane, CircuitPlane):
    def __init__(self, simulator: Simulator, spec: LightpathSpec) -> None:
        super().__init__(simulator, spec, simulator.graph.topology)
        self.on_gate = self._move_gate
        self.entries: list[dict[int, tuple[int, int]]] = [{} for _ in self.topology.nodes]
        """For each OXC, the channel and the new state of each state that it passes on."""
        self._capture = Capture(array("d"), [])
        simulator.config |= {"has_hosts": True, "circuits": True, "ttl": MOST_NODES + 1}
        simulator.handlers[lib.RB_MESSAGE] = self._on_message
        simulator.take_log = self._take_arrivals

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        if to_oxc:
            self._tap(node, data)
        super().write(node, to_oxc, data)

    def on_gsmp(self, node: int, at_oxc: bool, chunk: bytes, arrived: float) -> None:
        if not at_oxc:
            self._tap(node, chunk)
        super().on_gsmp(node, at_oxc, chunk, arrived)

    def emit(self, node: int, label: int, request: int) -> float:
        now, state = self.engine.now(), _TRANSCEIVER + label
        opens_s, crossing_s = self._foresee(node, label)
        if opens_s > now:
            return opens_s
        probe = PROBE.pack(request, now).ljust(PROBE_BYTES - HEADER_BYTES)
        self._send(_PROBE, self.engine.graph.uplink(node), probe, state=state)
        return now + crossing_s

    def _foresee(self, node: int, label: int) -> tuple[float, float]:
        """From when a probe finds every gate open as it gets there, and how long it then takes.

        Both are 0 where that cannot be told: an OXC has yet to get its order, or a fibre has loss or jitter.
        """
        port, opens_s, crossing_s, channels = HOST_PORT, 0.0, 0.0, self.engine.graph.channels
        while branch := self.oxcs[node].connections.get((port, label)):
            opens_s = max(opens_s, self.oxcs[node].lit_at(branch) - crossing_s)
            if branch.out_port == HOST_PORT:
                return opens_s, crossing_s
            fibre = self.topology.ports[node][branch.out_port]
            if (shape := channels[fibre.channel].shape).loss or shape.jitter_s:
                break
            crossing_s += shape.delay_s + 8 * (PROBE_BYTES + shape.overhead_bytes) / (shape.rate_bps or inf)
            node, port, label = fibre.neighbour, fibre.neighbour_port, output(branch)[1]
        return 0, 0

    def _move_gate(self, node: int, gate: Gate) -> None:
        ports, entries, branch = self.topology.ports[node], self.entries[node], gate.branch
        port, wavelength = output(branch)
        channel = self.engine.graph.uplink(node) + 1 if port == HOST_PORT else ports[port].channel
        state = _TRANSCEIVER + branch.wavelength
        if branch.in_port != HOST_PORT:
            state = _FIBRE + (ports[branch.in_port].channel ^ 1) * MOST_WAVELENGTHS + branch.wavelength
        if gate.on:
            entries[state] = channel, _FIBRE + channel * MOST_WAVELENGTHS + wavelength
        else:
            entries.pop(state, None)
        self._set_entry(node, state, entries.get(state))
        if branch.in_port == HOST_PORT:  # IP packets take the highest transceiver for their destination.
            destination = branch.wavelength // TRANSCEIVERS
            lit = [each for each in entries if (each - _TRANSCEIVER) // TRANSCEIVERS == destination]
            self._set_entry(node, destination, entries[max(lit)] if lit else None)

    def finish(self) -> Capture:
        return self._capture

    def _set_entry(self, node: int, state: int, way: tuple[int, int] | None) -> None:
        choices = (
            [{"channel": way[0], "state": way[1], "weight": 1, "backup": -1, "limit": INT32_MAX}]
            if way
            else []
        )
        entry = ffi.new("rb_entry *", {"count": len(choices), "shares": 1, "choices": choices})
        lib.rb_sim_set_entry(self._simulator.core, node, NO_NODE, state, entry)

    def _on_message(self, event: Any) -> None:
        if event.value == _PROBE:
            request, sent_s = PROBE.unpack_from(ffi.unpack(event.payload, PROBE.size))
            self.on_probe((event.channel - self.engine.graph.uplink(0)) // 2, request, sent_s, event.now)
        else:
            super()._on_message(event)

    def _tap(self, node: int, gsmp: bytes) -> None:
        if self.spec.switching and node == self.spec.switching.at:
            self._capture.gsmp.append((self.engine.now(), gsmp))

    def _take_arrivals(self, log: Any) -> None:
        count = lib.rb_log_count(log)
        records = lib.rb_log_lend(log, count)[0:count]
        self._capture.data.extend(record.ended for record in records if record.fate == lib.RB_DELIVERED)
