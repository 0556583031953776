"""Ryu apps in control of an emulated network."""

import time

from routebed.basics.errors import RunError
from routebed.basics.text import show_count
from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed.control import Controller
from routebed.testbed.mininet.control.neighbours import introduce_hosts
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.ryu.host import RyuHost
from routebed.testbed.result import Result


class RyuController(Controller):
    """Live, the apps print to the terminal and each fault is raised. In a measured run both are logged."""

    def __init__(self, emulator: Emulator, apps: RyuApps) -> None:
        self._emulator, self._scenario = emulator, emulator.scenario
        self._unread_since_s: dict[tuple[int, bytes], float] = {}
        self._stall_s, self._stopped = 0.0, False
        log = (
            None
            if self._scenario.is_live
            else emulator.closing.enter_context((emulator.folder / "ryu.log").open("ab"))
        )
        self._host = RyuHost(apps, log)

    def attach(self) -> None:
        """Return once the apps have met the switches, and the flows' hosts each other."""
        self._network = network = self._emulator.network
        self._host.attach(network)
        self._reminders = introduce_hosts(network, self._scenario.flows, self._host.check_alive)

    def begin(self) -> None:
        self._drops_before = self._network.switches.drops()

    def check(self) -> None:
        if self._scenario.is_live:
            self._host.check()
        elif not self._stopped:
            self._host.check_alive()
            self._reminders.send_due()
            now_s, since_s, unread = (
                time.monotonic(),
                self._unread_since_s,
                self._network.switches.unread_frames(),
            )
            self._unread_since_s = {frame: since_s.get(frame, now_s) for frame in unread}
            self._stall_s = max(self._stall_s, now_s - min(self._unread_since_s.values(), default=now_s))

    def stop(self) -> None:
        """The switches' overflows count as the machine's losses, though they look like the app's drops."""
        if not self._stopped:
            self._host.stop()
            self._stopped, self.lost_frames = True, self._network.switches.drops() - self._drops_before

    def finish(self, result: Result) -> None:
        """Raises RunError if the apps' faults left nothing to read."""
        self._emulator.fidelity.judge_stall(self._stall_s)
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
