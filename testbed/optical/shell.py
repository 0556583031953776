"""`routebed shell` with a signalling method: Mininet's prompt, with commands for lightpaths."""

from __future__ import annotations

import socket
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from functools import partial
from math import inf
from queue import SimpleQueue
from time import monotonic, sleep
from typing import Any, TypeVar

from pydantic import ValidationError

from routebed.basics.errors import InputError, RunError
from routebed.basics.yaml_reader import explain
from routebed.controllers.lightpath.oxc import TRANSCEIVERS, output
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.prompt.commands import Prompt
from routebed.testbed.mininet.sandbox import launch
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.optical.bench import Bench
from routebed.testbed.optical.emulation import Emulation
from routebed.testbed.optical.requests import Record, Requests
from routebed.testbed.optical.scenario import Lightpaths
from routebed.testbed.scenario import Backend, Progress, SetLink
from routebed.topologies.model import HOST_PORT, Topology

T = TypeVar("T")
_WAIT_S = 2.0
_SETTLE_S = 0.05


def open_shell(topology: Topology, method: str, settings: Mapping[str, Any], links: Backend) -> int:
    """Run the prompt, and return the exit status."""
    given = {**settings, "method": method}
    for key in [key for key in given if key.startswith("oxc.")]:
        timing = given.get("oxc")
        given["oxc"] = {**(timing if isinstance(timing, dict) else {}), key[4:]: given.pop(key)}
    try:
        signalling = Signalling.model_validate(given)
    except ValidationError as error:
        place, cause = explain(error, Signalling, given)
        raise InputError(f"--set {'.'.join(map(str, place))}: {cause}") from None
    setup = Lightpaths(topology=topology, duration_s=inf, links=links, signalling=signalling)
    setup.check()
    doctor.require(links)
    doctor.check_memory(topology)
    return launch.call_in_sandbox(partial(_run, setup), tty=True)


def _run(setup: Lightpaths, _: Progress) -> int:
    plant = Emulation(setup, RUN_FOLDER)
    with plant.network as network:
        bench = Bench(plant)
        bench.start()
        plant.begin()
        for note in network.notes:
            print(f"Note: {note}", file=sys.stderr)
        print(
            f"{setup.topology.name}: {setup.signalling.method} signalling, {setup.signalling.wavelengths} "
            f"wavelengths, {network.back_ends}.\n"
            "Beside Mininet's commands there are `setup`, `release`, `lightpaths`, `table` and `crash`.",
            file=sys.stderr,
        )
        loop = _Loop(plant)
        try:
            return _OpticalPrompt(plant, bench, loop).status
        finally:
            loop.stop()


class _Loop:
    """Runs the plant in a thread of its own, while the prompt waits for the user."""

    def __init__(self, plant: Emulation) -> None:
        self.ended: Future[None] = Future()
        self._plant = plant
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._stopping = False
        plant.watch(self._wake_reader, self._run_job)
        threading.Thread(target=self._serve, daemon=True).start()

    def call(self, job: Callable[[], T]) -> T:
        result: Future[T] = Future()
        self._jobs.put((job, result))
        self._wake_writer.send(b"!")
        futures: list[Future[Any]] = [result, self.ended]
        wait(futures, return_when="FIRST_COMPLETED")
        if not result.done():
            raise RunError(f"signalling has stopped: {self.ended.exception()}")
        return result.result()

    def stop(self) -> None:
        self._stopping = True
        # This waits for the thread. A timer is always due soon, so the loop soon sees `_stopping`.
        self.ended.exception()

    def _run_job(self) -> None:
        self._wake_reader.recv(1)
        job, result = self._jobs.get()
        result.set_result(job())

    def _serve(self) -> None:
        try:
            self._plant.run(inf, lambda: self._stopping)
            self.ended.set_result(None)
        except Exception as error:
            self.ended.set_exception(error)


class _OpticalPrompt(Prompt):
    def __init__(self, plant: Emulation, bench: Bench, loop: _Loop) -> None:
        self._plant, self._bench, self._loop = plant, bench, loop
        self._requests = loop.call(lambda: Requests(bench))
        self._told = False
        super().__init__(Session(plant.network))

    def check(self) -> None:
        if self._loop.ended.done() and not self._told:
            self._told = True
            raise RunError(f"signalling has stopped: {self._loop.ended.exception()}")
        super().check()

    def do_setup(self, line: str) -> None:
        """Set up a lightpath from one host to another. It goes one way, and `both` adds the one back.
        Usage: setup h1 h2 [both]"""
        words = self.words(line)
        ends = [*map(self.node, words[:2])]
        if len(set(ends)) != 2 or words[2:] not in ([], ["both"]):
            raise InputError("name two hosts, like `setup h1 h2` or `setup h1 h2 both`")
        for source, destination in [ends, ends[::-1]][: len(words) - 1]:
            record = self._loop.call(partial(self._requests.make, source, destination))
            deadline = monotonic() + _WAIT_S
            while record.outcome == "pending" and monotonic() < deadline:
                sleep(_SETTLE_S)
            print(self._loop.call(partial(self._describe, record)))

    def do_release(self, line: str) -> None:
        """Release lightpaths by their numbers, or all of them. A pending request is withdrawn.
        Usage: release 1 [2 ...] | release all"""
        live = {str(record.request.number): record for record in self._loop.call(self._live_records)}
        words = self.words(line)
        if not words:
            raise InputError("write it like `release 1` or `release all`")
        numbers = list(live if words == ["all"] else dict.fromkeys(words))
        if unknown := [number for number in numbers if number not in live]:
            raise InputError(f"there is no lightpath {unknown[0]!r}; `lightpaths` lists their numbers")
        for number in numbers:
            self._loop.call(partial(self._requests.release, live[number]))
            print(f"{number}: released")
        deadline = monotonic() + _WAIT_S
        while monotonic() < deadline and self._loop.call(partial(self._lingers, numbers)):
            sleep(_SETTLE_S)

    def do_lightpaths(self, line: str) -> None:
        """List the lightpaths that are up or pending, and those that a failure took.
        Usage: lightpaths"""

        def lines() -> list[str]:
            lost = [record for record in self._requests.records.values() if record.outcome == "lost"]
            return [self._describe(record) for record in [*self._live_records(), *lost]]

        print("\n".join(self._loop.call(lines)) or "no lightpaths; `setup h1 h2` makes one")

    def do_table(self, line: str) -> None:
        """Show a node's links, its OXC's cross-connects and its OSPF-TE database.
        Usage: table s1 [s2 ...]"""
        for node in [*map(self.node, self.words(line))] or range(len(self._bench.nodes)):
            print(self._loop.call(partial(_table, self._bench, node)))

    def do_crash(self, line: str) -> None:
        """Stop a node's signalling for good, without a word to its neighbours. Its OXC keeps its state.
        Usage: crash s1"""
        nodes = [*map(self.node, self.words(line))]
        if not nodes:
            raise InputError("name a node, like `crash s1`")
        self._loop.call(lambda: self._bench.stopped.update(nodes))

    def do_link(self, line: str) -> None:
        """Cut or mend the fibres between two nodes, together with their control links.
        Usage: link s1 s2 down|up"""
        super().do_link(line)
        for link in range(len(self.network.topology.links)):
            self._loop.call(partial(self._plant.apply, SetLink(0, link, link not in self.network.down)))

    def _live_records(self) -> list[Record]:
        records = self._requests.records.values()
        return [r for r in records if r.ended is None and r.source not in self._bench.stopped]

    def _lingers(self, numbers: list[str]) -> bool:
        """Whether a living node or its OXC has yet to let go of these lightpaths."""
        nodes = [node for node in self._bench.nodes if node.index not in self._bench.stopped]
        held = any(str(number) in numbers for node in nodes for _, number in node.branches)
        return held or any(node.switching for node in nodes)

    def _describe(self, record: Record) -> str:
        request, name = record.request, self._bench.name
        path = self._requests.path(record) or f"{name(record.source)} to {name(request.destination)}"
        text = f"{request.number}: {path}: {'up' if record.outcome == 'served' else record.outcome}"
        if record.outcome == "served" and record.lit is not None:
            text += (
                f" on wavelength {request.wavelength}, set up in {(record.lit - record.time) * 1e3:.1f} ms"
            )
        return f"{text}, {request.attempts} attempt{'s' * (request.attempts != 1)}"


def _table(bench: Bench, index: int) -> str:
    node, ports = bench.nodes[index], bench.plant.setup.topology.ports[index]

    def show_wavelengths(wavelengths: frozenset[int]) -> str:
        return " ".join(map(str, sorted(wavelengths))) or "none"

    def end(port: int, label: int) -> str:
        return f"h{index + 1}" if port == HOST_PORT else f"s{ports[port].neighbour + 1} wavelength {label}"

    lines = [f"s{index + 1} {bench.name(index)}{' (crashed)' * (index in bench.stopped)}"]
    for number, link in node.lmp.items():
        state = "up" if link.up else f"down ({link.problem or 'being verified'})"
        free = show_wavelengths(node.signaller.reservations.free_out[number])
        lines.append(f"  link to s{ports[number].neighbour + 1}: {state}, free: {free}")
    for branch in bench.oxcs[index].connections.values():
        target = f" for h{branch.wavelength // TRANSCEIVERS + 1}" * (branch.in_port == HOST_PORT)
        lines.append(f"  connects {end(branch.in_port, branch.wavelength)}{target} to {end(*output(branch))}")
    for known in sorted(node.ospf.database.links(), key=lambda known: known.source):
        ends = f"s{known.source.node + 1} > s{known.destination.node + 1}"
        lines.append(f"  database: {ends}, free: {show_wavelengths(known.free)}")
    return "\n".join(lines)
