"""Lightpaths with no signalling and no OXC delay, as studies of blocking assume.

Requests meet nothing but each other and the scenario's events, so they are served in batches, without timers.
"""

from heapq import heapify, heappop, heappush
from random import Random

from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.lightpath.spectrum import Spectrum, lowest, members
from routebed.controllers.paths import Path
from routebed.testbed.control import Controller
from routebed.testbed.gmpls.spec import LightpathSpec, arrivals
from routebed.testbed.gmpls.tables import TABLES
from routebed.testbed.result import Result, Row
from routebed.testbed.sim.simulator import Simulator

_Held = tuple[float, int, Path, int, float, Row]
"""When a lightpath ends, its request's number, its path, its wavelength, when it began, and its row."""


class InstantLightpaths(Controller):
    def __init__(self, simulator: Simulator, spec: LightpathSpec) -> None:
        self._simulator, self._settings, scenario = simulator, spec.signalling, simulator.scenario
        self._routes = Routes(scenario.topology, spec.signalling, spec.routes)
        channels = len(scenario.topology.channels)
        self._spectrum = Spectrum(channels, self._settings.wavelengths, self._settings.two_way)
        self._arrivals = enumerate(arrivals(spec.streams, scenario.seed, 0, scenario.duration_s), 1)
        self._next = next(self._arrivals, None)
        self._rng = Random(f"{scenario.seed} wavelengths")
        self._ways: dict[tuple[int, int], list[tuple[Path, Row]]] = {}
        self._held: list[_Held] = []
        self._rows: list[Row] = []

    def begin(self) -> None:
        self._serve_batch(0.0)

    def on_link(self, link: int, up: bool) -> None:
        self._serve(now := self._simulator.now())
        self._ways.clear()
        if not up:
            kept = []
            for held in self._held:
                _, _, path, wavelength, began_s, row = held
                if any(channel // 2 == link for channel in path):
                    self._spectrum.flip(path, wavelength)
                    row |= {"outcome": "lost", "held_s": now - began_s}
                else:
                    kept.append(held)
            heapify(kept)
            self._held = kept

    def stop(self) -> None:
        self._serve(self._simulator.now())
        self._next, self._held = None, []

    def finish(self, result: Result) -> None:
        self.stop()
        result.tables = {"requests": self._rows}

    def _serve_batch(self, now: float) -> None:
        """It comes round again, so that the run's progress is true."""
        self._serve(now)
        self._simulator.timers.set(now + self._simulator.scenario.duration_s / 100, self._serve_batch)

    def _serve(self, until_s: float) -> None:
        """Serve the requests, and end the lightpaths, that are due before that time."""
        spectrum, held, warmup_s = self._spectrum, self._held, self._simulator.scenario.warmup_s
        is_first_fit = self._settings.assignment == "first-fit"
        while self._next and self._next[1][0] < until_s:
            number, (now, source, destination, holding_s) = self._next
            self._next = next(self._arrivals, None)
            self._end_lightpaths(now)
            for path, blank in self._ways.get((source, destination)) or self._find_ways(source, destination):
                if free := path and spectrum.free(path):
                    wavelength = lowest(free) if is_first_fit else self._rng.choice(members(free))
                    spectrum.flip(path, wavelength)
                    row = {**blank, "request": number, "time_s": now, "wavelength": wavelength}
                    heappush(held, (now + holding_s, number, path, wavelength, now, row))
                    break
            else:
                row = {**blank, "request": number, "time_s": now, "outcome": "blocked"}
                row["signalling_s"] = row["setup_s"] = None
            if now >= warmup_s:
                self._rows.append(row)
        self._end_lightpaths(until_s)

    def _end_lightpaths(self, now: float) -> None:
        held = self._held
        while held and held[0][0] <= now:
            end_s, _, path, wavelength, began_s, row = heappop(held)
            self._spectrum.flip(path, wavelength)
            row["held_s"] = end_s - began_s

    def _find_ways(self, source: int, destination: int) -> list[tuple[Path, Row]]:
        """The pair's routes that no cut has broken, each with the row of a request that it serves.

        If there is none, an empty path stands in.
        """
        down, nodes = self._simulator.graph.down, self._routes.topology.nodes
        paths = [
            path
            for path in self._routes.between(source, destination)
            if down.isdisjoint(c // 2 for c in path)
        ]
        shared: Row = dict.fromkeys(TABLES["requests"])
        shared |= {"source": nodes[source].name, "destination": nodes[destination].name, "outcome": "served"}
        shared |= {"signalling_s": 0.0, "setup_s": 0.0, "signals": 0, "reservation": "instant"}
        self._ways[source, destination] = ways = [
            (
                path,
                shared
                | {"rounds": n, "attempts": n, "path": ">".join(self._routes.names(path)) if path else None},
            )
            for n, path in enumerate(paths or [()], 1)
        ]
        return ways
