"""The controller's end of Open vSwitch: the OpenFlow adapter, joined to the switches and the links."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from routebed.controllers.openflow.adapter import Adapter
from routebed.controllers.openflow.connections import Connections
from routebed.controllers.registry import AlgorithmSpec
from routebed.testbed.mininet.network.switch import dial
from routebed.testbed.mininet.network.wire import Levels
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.scenario import Scenario


class OvsPlane:
    """Runs a scenario's algorithm against `switches`, each given as its name and its namespace's process."""

    message_lags_s: Sequence[float] = ()
    """A switch does not say when it handed a message over."""

    def __init__(self, scenario: Scenario, levels: Levels, switches: Sequence[tuple[str, int]]) -> None:
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        self._levels = levels
        self._connections = Connections.open({name: partial(dial, pid) for name, pid in switches})
        self._ports = []
        for name, pid in switches:
            with netns.enter(pid):
                netns.set_up(name, arp=False)
                self._ports.append(netns.packet_socket(name))
        self._adapter = adapter = Adapter(
            scenario.topology,
            scenario.algorithm,
            scenario.seed,
            self._connections,
            self._ports,
            levels.watch,
            scenario.is_live,
        )
        self.runtime, self.tags, self.queue_lags_s = adapter.runtime, adapter.tags, adapter.queue_lags_s

    def readers(self) -> dict[int, Callable[[float], None]]:
        return {
            self._connections.fileno(): self._adapter.on_switches,
            self._levels.reader: self._read_levels,
            **{port.fileno(): partial(self._adapter.on_frames, node=n) for n, port in enumerate(self._ports)},
        }

    def flush(self) -> None:
        self._adapter.flush()

    def finish(self) -> int:
        self._adapter.sync()
        return self._adapter.unsent + sum(map(netns.missed_frames, self._ports))

    def _read_levels(self, now: float) -> None:
        latest: dict[int, tuple[int, float]] = {}
        for changed_at_s, channel, packets in self._levels.read():
            latest[channel] = packets, latest.get(channel, (0, changed_at_s))[1]
        for channel, (packets, changed_at_s) in latest.items():
            self._adapter.on_level(now, channel, packets, changed_at_s)
