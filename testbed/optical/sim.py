"""Lightpaths in virtual time. Nodes take no time to work, and a fibre has no queue and no jitter."""

from __future__ import annotations

import random
from array import array
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import Gate, output
from routebed.testbed.optical.plant import PACKET_BYTES, Capture, Plant, sending_s
from routebed.testbed.optical.scenario import OXC_LINK, Lightpaths, Switching
from routebed.testbed.optical.script import perform
from routebed.testbed.scenario import HEADER_BYTES, Progress, Reshape, Result, SetLink
from routebed.topologies.model import HOST_PORT, Port, Shape

_TRAFFIC = 0  # in place of a request's number


def run(setup: Lightpaths, folder: Path, progress: Progress) -> Result:
    if setup.switching and setup.switching.protocol == "tcp":
        raise InputError(
            "the simulator has no TCP; use --engine mininet, or give that part `engine: mininet`"
        )
    return Result(perform(Simulation(setup), progress))


class Simulation(Plant):
    def __init__(self, setup: Lightpaths) -> None:
        super().__init__(setup)
        topology = setup.topology
        self.gates: list[dict[tuple[int, int], tuple[int, int]]] = [{} for _ in topology.nodes]
        self._now = 0.0
        self._rng = random.Random(f"{setup.seed} links")
        self._fibres = [port.shape for port in topology.channels]
        self._control = [setup.control_shape(link) for link in range(len(topology.links))]
        self._down: set[int] = set()
        self._watched: Switching | None = None
        self._traffic_bytes = 0
        self._data = array("d")
        self._gsmp: list[tuple[float, bytes]] = []

    def now(self) -> float:
        return self._now

    def wait(self, until: float) -> None:
        self._now = max(self._now, until)

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        end = self.setup.topology.ports[node][port]
        shape = self._fibres[end.channel] if protocol is Protocol.TEST else self._control[end.link]
        if self._survives(end, shape):
            arrival = self._now + shape.delay_s
            self.at(arrival, self.bench.on_datagram, end.neighbour, end.neighbour_port, protocol, data)

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        arrival = self._now + OXC_LINK.delay_s
        if self._watched and node == self._watched.at:
            self._gsmp.append((self._now if to_oxc else arrival, data))
        self.at(arrival, self.bench.on_gsmp, node, to_oxc, data, arrival)

    def gate(self, node: int, gate: Gate) -> None:
        entrance = gate.branch.in_port, gate.branch.wavelength
        if gate.on:
            self.gates[node][entrance] = output(gate.branch)
        else:
            self.gates[node].pop(entrance, None)

    def emit(self, node: int, label: int, request: int) -> None:
        self._cross(node, HOST_PORT, label, request, self._now)

    def apply(self, event: Reshape | SetLink) -> None:
        if isinstance(event, Reshape):
            self._fibres[event.channel] = event.shape
        elif event.up:
            self._down.discard(event.link)
        else:
            self._down.add(event.link)

    def start_traffic(self, switching: Switching, label: int) -> None:
        def send() -> None:
            self.emit(switching.source, label, _TRAFFIC)
            if self._now < stop:
                self.at(self._now + 8 * switching.size_bytes / switching.rate_bps, send)

        self._watched, stop = switching, self._now + self.setup.duration_s
        self._traffic_bytes = HEADER_BYTES + switching.size_bytes
        send()

    def finish_traffic(self) -> Capture:
        return Capture(self._data, sorted(self._gsmp))

    def _cross(self, node: int, port: int, label: int, request: int, sent: float) -> None:
        if (port, label) not in self.gates[node]:
            return
        port, label = self.gates[node][port, label]
        if port != HOST_PORT:
            end = self.setup.topology.ports[node][port]
            if self._survives(end, shape := self._fibres[end.channel]):
                size = self._traffic_bytes if request == _TRAFFIC else PACKET_BYTES
                arrival = self._now + sending_s(shape, size) + shape.delay_s
                self.at(arrival, self._cross, end.neighbour, end.neighbour_port, label, request, sent)
        elif request == _TRAFFIC:
            self._data.append(self._now)
        else:
            self.bench.on_data(node, request, sent, self._now)

    def _survives(self, end: Port, shape: Shape) -> bool:
        return end.link not in self._down and not (shape.loss and self._rng.random() < shape.loss)
