"""Ryu apps in the place of an algorithm, in a measured run."""

from __future__ import annotations

import time
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.basics.text import show_count
from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed.mininet.control.algorithm import Report
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.ryu.host import RyuHost
from routebed.testbed.scenario import Result, Scenario


class RyuMethod:
    """Offers a run what `Controller` does."""

    def __init__(self, scenario: Scenario, apps: RyuApps, folder: Path) -> None:
        self._scenario = scenario
        self._unread_since_s: dict[tuple[int, bytes], float] = {}
        self._stall_s = 0.0
        with (folder / "ryu.log").open("ab") as log:
            self._host = RyuHost(apps, log)

    def attach(self, network: Network) -> None:
        """Return once the apps have met the switches, and the hosts each other."""
        from routebed.testbed.mininet.control.neighbours import introduce_hosts  # os-ken is slow to load

        self._network = network
        self._host.attach(network)
        self._reminders = introduce_hosts(network, self._scenario.flows, self._host.check_alive)

    def begin(self, origin_s: float) -> None:
        """The apps keep their own clock."""
        self._drops_before = self._network.switch_drops()

    def check(self) -> None:
        self._host.check_alive()
        self._reminders.send_due()
        now_s, since_s = time.monotonic(), self._unread_since_s
        self._unread_since_s = {frame: since_s.get(frame, now_s) for frame in self._network.unread_frames()}
        self._stall_s = max(self._stall_s, now_s - min(self._unread_since_s.values(), default=now_s))

    def stop(self) -> Report:
        """Report the switches' own overflows and stalls, whose losses look like drops by the app."""
        self._host.stop()
        return Report({}, [], [], self._network.switch_drops() - self._drops_before, stall_s=self._stall_s)

    def review(self, result: Result) -> Result:
        """Add what a reader must know of the apps. Raises RunError if their faults left nothing to read."""
        scenario, faults, totals = self._scenario, self._host.faults, result.tables["totals"][0]
        if faults and totals["sent"] and not totals["delivered"]:
            raise RunError(f"no packet arrived, and {faults[0]}")
        result.engine["controller"] = f"Ryu {environment.VERSION}" if self._host.real else "os-ken"
        if faults:
            result.notes.append(f"{faults[0]}. It carried on, as under ryu-manager; its log has every fault")
        if "weights" in scenario.record:
            result.notes.append("a Ryu app has no entries, so no weights were recorded for it")
        stats = self._network.wire.stats()
        if stats.circling:
            result.notes.append(
                f"the Ryu app sent {show_count(stats.circling, 'packet')} round a loop; counted as lost"
            )
        if stats.misaddressed:
            result.notes.append(
                "the Ryu app sent packets to their receiver with another destination IP or MAC address."
                " The host discards those, so they count as lost"
            )
        return result
