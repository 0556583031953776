"""Turns a network and a list of algorithms into an ordinary experiment, with the optimum in its table."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import NOT_SIMULATED, PREFIX, RyuApps
from routebed.experiments.compare import workload
from routebed.experiments.compare.effort import Effort, native_scale, try_out
from routebed.experiments.compare.failures import parse_failures, phases
from routebed.experiments.compare.optimum import optimum
from routebed.experiments.compare.outputs import Sheet, bound_notes
from routebed.experiments.compare.transfers import parse_sizes
from routebed.experiments.compare.workload import SIZE_BYTES, Playback, add_notes
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.testbed.congestion import check_control
from routebed.testbed.scenario import NO_OPENFLOW, NO_TCP, Backend, Engine, Scenario, Switches, refuse_native
from routebed.topologies.load import load_topology
from routebed.topologies.model import Topology
from routebed.topologies.parts import check_connected
from routebed.topologies.writing import topology_data

DEFAULT_DURATION_S = 10


@dataclass(frozen=True)
class Comparison:
    """What to compare. Failures are `LINK@TIME`, with the time counted from the end of the warm-up.

    With `step_s` the demands are a series. With `sizes` they are TCP transfers.
    """

    topology: str
    algorithms: Sequence[str]
    warmup_s: float
    demands: Path | None = None
    load: float | None = None
    failures: Sequence[str] = ()
    duration_s: float | None = None
    scale: float | None = None
    settings: Sequence[tuple[str, Any]] = ()
    step_s: float | None = None
    unit_bps: float | None = None
    sizes: str | None = None
    congestion: str | None = None


def _escape_dollars(value: Any) -> Any:
    """`value` with no text that an experiment would take for a variable."""
    if isinstance(value, dict):
        return {key: _escape_dollars(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_escape_dollars, value))
    return value.replace("$", "$$") if isinstance(value, str) else value


class _Planner:
    """Makes a comparison's plan at any factor of the rates."""

    def __init__(self, wanted: Comparison, seed: int) -> None:
        self._wanted, self._seed, self._warmup_s = wanted, seed, wanted.warmup_s
        self._transfers = parse_sizes(wanted.sizes) if wanted.sizes else None
        network = load_topology(wanted.topology)
        check_connected(network, wanted.topology)
        self._failures = parse_failures(network.flattened, wanted.failures)
        last_s = self._failures[-1][0] if self._failures else 0
        self._playback: Playback | None = None
        if (step_s := wanted.step_s) and wanted.demands:
            most = _count_steps(wanted.duration_s, step_s) if wanted.duration_s else None
            self.network, self._playback = workload.changing_demands(
                network, wanted.demands, step_s, wanted.unit_bps, wanted.load, most
            )
            self._duration_s = len(self._playback.loads) * step_s
            self._warmup_s = _count_steps(self._warmup_s, step_s) * step_s  # so that each step is one bin
        else:
            self.network = workload.steady_demands(network, wanted.demands, wanted.load)
            self._duration_s = wanted.duration_s or last_s + DEFAULT_DURATION_S
        if last_s >= self._duration_s:
            raise InputError(
                f"--fail: {last_s:g} s is not within the {self._duration_s:g} s measured; raise --duration"
            )

    def efforts(self, factor: float) -> dict[str, Effort]:
        """For steady UDP demands, which are the busiest step's if there is a series."""
        # A Ryu app cannot be simulated, and is taken to cost what shortest paths do.
        tried_as = {name: "static" if name.startswith(PREFIX) else name for name in self._wanted.algorithms}
        tried = list(dict.fromkeys(tried_as.values()))
        more: dict[str, Any] = {"sweep": {"method": _escape_dollars(tried)}}
        if self._playback:
            more["duration"] = f"{self._warmup_s + DEFAULT_DURATION_S}s"
        trial = Plan(self._experiment(self._scale(factor), more), "sim", self._seed)
        found = {name: try_out(cast(Scenario, trial.setup(number))) for number, name in enumerate(tried, 1)}
        if self._transfers:
            found = {name: effort.with_acks() for name, effort in found.items()}
        return {name: found[stand_in] for name, stand_in in tried_as.items()}

    def experiment(self, factor: float, slowdowns: dict[str, float], *notes: str) -> Experiment:
        """Without `slowdowns` the clock is left to the user's settings."""
        network = add_notes(self._scale(factor), *notes)
        more: dict[str, Any] = {"traffic": [self._traffic(network)]}
        if playback := self._playback:
            optima = playback.optima(network, self._failures)
            offered_bps = (
                playback.scale(network) * playback.series.rates_bps[: len(optima)].sum(axis=1).mean()
            )
            more |= {"bin": f"{playback.step_s}s", "record": ["link_series"]}
        else:
            optima = [optimum(network, SIZE_BYTES, phases(self._failures, 0, self._duration_s))]
            offered_bps = sum(demand.rate_bps for demand in network.demands)
        sheet = Sheet(
            optima, offered_bps, self._warmup_s, self._duration_s, bool(playback), bool(self._transfers)
        )
        network = add_notes(network, *bound_notes(sheet.best))
        more |= sheet.outputs()
        if slowdowns:
            methods = {_escape_dollars(name): {"slowdown": times} for name, times in slowdowns.items()}
            more |= {"sweep": {"method": methods}, "time_scale": "$slowdown"}
        if slowed := _show_slowed(slowdowns):
            note = f"the clock is slowed for methods that the machine could not keep up with: {slowed}"
            network = add_notes(network, note)
        return self._experiment(network, more)

    def _traffic(self, network: Topology) -> dict[str, Any]:
        entry: dict[str, Any] = {"pairs": "demands"}
        if self._playback:
            entry = self._playback.traffic(network) | {"lead": f"{self._warmup_s}s"}
        entry |= {"transfers": self._transfers} if self._transfers else {"size": SIZE_BYTES}
        if self._wanted.congestion:
            entry["congestion"] = self._wanted.congestion
        return dict(_escape_dollars(entry))

    def _scale(self, factor: float) -> Topology:
        scaled = workload.scale_network(self.network, factor, bool(self._wanted.scale))
        steady = not (self._playback or self._transfers)
        return workload.round_to_packets(scaled, self._duration_s) if steady else scaled

    def _experiment(self, network: Topology, more: dict[str, Any]) -> Experiment:
        wanted = self._wanted
        data = {
            "title": f"Routing methods on {network.name}",
            "topology": _escape_dollars(topology_data(network)),
            "sweep": {"method": _escape_dollars(list(wanted.algorithms))},
            "algorithm": "$method",
            "traffic": [{"pairs": "demands", "size": SIZE_BYTES}],
            "warmup": f"{self._warmup_s}s",
            "duration": f"{self._warmup_s + self._duration_s}s",
            "events": [
                {"at": f"{self._warmup_s + at}s", "link": link, "state": "down"}
                for at, link in self._failures
            ],
        }
        settings = [
            (key if key == "time_scale" else f"parameters.{key.removeprefix('parameters.')}", value)
            for key, value in wanted.settings
        ]
        name = "-".join(["compare", *re.findall(r"\w+", network.name[:60])])
        return Experiment(Document(name, data | more, notes=network.notes), settings=settings)


def _count_steps(time_s: float, step_s: float) -> int:
    return math.ceil(time_s / step_s - 1e-9)


def _show_slowed(slowdowns: dict[str, float]) -> str:
    return ", ".join(f"{method} {times:g} times" for method, times in slowdowns.items() if times > 1)


def _check_methods(methods: Sequence[str], engine: Engine, switches: Switches | None) -> None:
    for method in methods:
        if not method.startswith(PREFIX):
            AlgorithmSpec.find(method)
        elif engine == "sim":
            raise InputError(f"{method}: {NOT_SIMULATED}")
        elif switches == "native":
            raise refuse_native(NO_OPENFLOW)
        else:
            RyuApps.find(method)


def plan_comparison(
    wanted: Comparison,
    engine: Engine,
    seed: int = 1,
    links: Backend = "auto",
    switches: Switches | None = None,
) -> Plan:
    """Without `switches`, native ones are taken where Open vSwitch would need a slowed clock."""
    _check_methods(wanted.algorithms, engine, switches)
    if wanted.sizes and engine == "sim":
        raise InputError(f"--traffic tcp: {NO_TCP}")
    if wanted.sizes:
        check_control(wanted.congestion or "cubic")
    planner = _Planner(wanted, seed)
    factor = wanted.scale or workload.ovs_scale(planner.network)
    own_clock = "time_scale" in dict(wanted.settings)
    if engine != "mininet" or (own_clock and switches != "native"):
        return Plan(planner.experiment(factor, {}), engine, seed, links, switches=switches or "ovs")
    from routebed.testbed.mininet import doctor

    if links == "netem" or any(method.startswith(PREFIX) for method in wanted.algorithms):
        switches = switches or "ovs"
    doctor.require(links, switches or "ovs")
    doctor.check_memory(planner.network, switches or "native")
    efforts, notes = planner.efforts(factor), []
    slowdowns = {method: effort.ovs_slowdown() for method, effort in efforts.items()}
    if not switches and wanted.sizes:
        switches = "native"
        notes.append("the switches are native, which carry more TCP; --switches ovs uses Open vSwitch")
    if not switches and (slowed := _show_slowed(slowdowns)):
        switches = "native"
        notes.append(
            f"the switches are native, since Open vSwitch would need a slowed clock ({slowed});"
            " --switches ovs uses it all the same"
        )
    if switches == "native":
        tried, factor = factor, wanted.scale or native_scale(efforts.values(), factor)
        slowdowns = {method: effort.native_slowdown(factor / tried) for method, effort in efforts.items()}
    if wanted.sizes and not own_clock and (slowed := _show_slowed(slowdowns)):
        notes.append(
            f"TCP keeps real time, so the clock was not slowed for methods that may need it: {slowed}"
        )
    experiment = planner.experiment(factor, {} if own_clock or wanted.sizes else slowdowns, *notes)
    return Plan(experiment, engine, seed, links, switches=switches or "ovs")
