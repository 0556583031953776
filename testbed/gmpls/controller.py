"""The course of a run with lightpaths, the same on every engine."""

from routebed.basics.errors import InputError, RunError
from routebed.controllers.optical.network import Lightpath
from routebed.testbed.control import Controller
from routebed.testbed.gmpls import switching
from routebed.testbed.gmpls.circuits import CircuitPlane
from routebed.testbed.gmpls.requests import Requests
from routebed.testbed.result import Result


class GmplsController(Controller):
    def __init__(self, plane: CircuitPlane) -> None:
        self.plane, self.requests, self._engine = plane, Requests(plane), plane.engine

    def attach(self) -> None:
        self.plane.start()
        wanted = self.plane.spec.switching
        self._switcher = switching.Switcher(self.plane, self.requests, wanted) if wanted else None

    def begin(self) -> None:
        plane, origin_s, scenario = self.plane, self._engine.origin_s, self._engine.scenario
        if self._switcher:
            self._switcher.begin()
        self.requests.counted_from = origin_s + scenario.warmup_s
        self.requests.generate(plane.spec.streams, origin_s, origin_s + scenario.duration_s)
        plane.measure(self.requests.counted_from, origin_s + scenario.duration_s)

    def describe(self, node: int) -> str:
        return self.plane.describe(node)

    def busy(self) -> bool:
        """Leaving out the requests that still wait would hide the longest delays."""
        return self.requests.waiting > 0

    def stop(self) -> None:
        self.plane.stopped.update(range(len(self.plane.nodes)))

    def finish(self, result: Result) -> None:
        capture, origin_s, tcp = self.plane.finish(), self._engine.origin_s, result.tables["tcp"]
        result.tables = {**self.requests.tables(origin_s), "messages": self.plane.messages}
        if self._switcher:
            if not capture.data:
                raise RunError(f"no packet came through the lightpath; see {self._engine.folder}")
            result.tables |= {
                "switchings": switching.rows(capture, self._switcher.branch, origin_s),
                "tcp": tcp,
            }

    def lightpaths(self, number: int | None = None) -> list[Lightpath]:
        """The one with that number, or else those that are up or pending, and those that a failure took."""
        records = self.requests.records
        listed = [one for one in records.values() if self.requests.is_live(one) or one.outcome == "lost"]
        return [*map(self.requests.show, [records[number]] if number else listed)]

    def set_up(self, source: int, destination: int) -> int:
        return self.requests.make(source, destination).request.number

    def release(self, number: int) -> None:
        if not ((record := self.requests.records.get(number)) and self.requests.is_live(record)):
            raise InputError(f"there is no lightpath '{number}'; `lightpaths` lists their numbers")
        self.requests.release(record)

    def holds(self, number: int) -> bool:
        return self.plane.holds(number)

    def crash(self, node: int) -> None:
        self.plane.stopped.add(node)
