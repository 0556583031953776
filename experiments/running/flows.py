"""The flows of an experiment's `traffic`, with what the files that it names add to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from routebed.controllers.ttl import check_reach
from routebed.experiments.running.inputs import Inputs, place_errors_at
from routebed.experiments.spec.settings import Settings
from routebed.experiments.spec.sizes import load_cdf
from routebed.experiments.spec.traffic import Traffic
from routebed.experiments.spec.variables import Misplaced
from routebed.testbed.congestion import check_control
from routebed.testbed.scenario import MAX_FLOWS, NO_TCP, SEGMENT_BYTES, EngineName, Flow, Step
from routebed.topologies.demands import load_demands
from routebed.topologies.model import Demand, Topology
from routebed.topologies.series import Series, load_series


@dataclass(frozen=True)
class FlowBuilder:
    """`marking` says whether any link marks packets for ECN."""

    settings: Settings
    topology: Topology
    inputs: Inputs
    engine: EngineName
    marking: bool

    def build(self, seed: int) -> tuple[Flow, ...]:
        settings, topology, flows = self.settings, self.topology, list[Flow]()
        for index, entry in enumerate(settings.traffic):
            if entry.is_tcp:
                self._check_tcp(entry, index)
            with place_errors_at("traffic", index):
                found = self._flows_of(entry, f"{seed} {index}")
                ends = {(flow.source, flow.destination) for flow in found}
                check_reach(
                    topology, {(topology.host_at(a).switch, topology.host_at(b).switch) for a, b in ends}
                )
            flows += (flow for flow in found if flow.start_s < settings.duration / settings.compress)
            if entry.start >= settings.duration:
                self.inputs.note("flows that start at or after the end of the duration are left out")
            if len(flows) > MAX_FLOWS:
                raise Misplaced(("traffic",), f"that makes over {MAX_FLOWS:,} flows; use fewer")
        return tuple(flows)

    def _check_tcp(self, entry: Traffic, index: int) -> None:
        if self.engine != "mininet":
            key = "transfers" if entry.transfers else "protocol"
            raise Misplaced(("traffic", index, key), f"{NO_TCP}, or give this part `engine: mininet`")
        with place_errors_at("traffic", index, "congestion"):
            check_control(entry.congestion)
        if not SEGMENT_BYTES[0] <= entry.size_bytes <= SEGMENT_BYTES[1]:
            self.inputs.note(
                "a TCP segment carries {} to {} bytes; `size` was held to that".format(*SEGMENT_BYTES)
            )
        if entry.tool == "iperf3":
            self.inputs.note("`tool` is for UDP; TCP flows are plain sockets of the hosts")
        if self.settings.time_scale != 1:
            self.inputs.note("`time_scale` leaves TCP's timers and CUBIC's growth in real time")

    def _flows_of(self, entry: Traffic, seed: str) -> list[Flow]:
        settings, inputs = self.settings, self.inputs
        series = self._series(entry)
        demands = series.demands() if series else self._demands(entry.matrix)
        flows = entry.flows(self.topology, demands, seed, settings.compress)
        if series:
            flows = self._add_steps(flows, entry, series)
        if entry.load and flows:
            flows = self._at_load(flows, entry.load * entry.scale)
        if entry.is_tcp and entry.ecn is None and self.marking:
            flows = [replace(flow, ecn=True) for flow in flows]
        if not (transfers := entry.transfers):
            return flows
        cdf = None
        if name := transfers.cdf:
            cdf = inputs.once(
                lambda: load_cdf(inputs.file(name), transfers.unit), "cdf", name, transfers.unit
            )
            inputs.note(*cdf.notes)
        seed = seed if entry.seed is None else str(entry.seed)
        duration_s = settings.duration / settings.compress
        return transfers.add_to(flows, cdf, seed, duration_s, entry.scale) if entry.scale else []

    def _at_load(self, flows: list[Flow], load: float) -> list[Flow]:
        """A series gets that load in its busiest step."""
        from routebed.experiments.optimum.progress import in_turn
        from routebed.experiments.optimum.scenario import load_of

        def find() -> float:
            steps = (
                [replace(flow, rate_bps=flow.steps[at].rate_bps) for flow in flows]
                for at in in_turn("the load of step", range(len(flows[0].steps)))
            )
            busy = (step for step in steps if any(flow.rate_bps for flow in step))
            ask = partial(load_of, self.topology, is_fluid=self.engine == "flow", note=self.inputs.note)
            return max(map(ask, busy if flows[0].steps else [flows]))

        factor = load / self.inputs.once(find, "load", id(self.topology), hash(tuple(flows)))
        return [
            replace(
                flow,
                rate_bps=factor * flow.rate_bps,
                steps=tuple(Step(at_s, factor * rate_bps) for at_s, rate_bps in flow.steps),
            )
            for flow in flows
        ]

    def _network_key(self) -> tuple[object, ...]:
        return self.topology.nodes, self.topology.hosts, self.topology.ordered

    def _demands(self, matrix: str | None) -> Sequence[Demand]:
        if matrix is None:
            return self.topology.demands
        demands, notes = self.inputs.once(
            lambda: load_demands(self.inputs.file(matrix), self.topology),
            "matrix",
            matrix,
            self._network_key(),
        )
        self.inputs.note(*notes)
        return demands

    def _series(self, entry: Traffic) -> Series | None:
        if (name := entry.series) is None:
            return None
        series = self.inputs.once(
            lambda: load_series(self.inputs.file(name), self.topology, entry.unit, entry.order),
            *("series", name, entry.unit, entry.order, self._network_key()),
        )
        self.inputs.note(*series.notes)
        return series

    def _add_steps(self, flows: list[Flow], entry: Traffic, series: Series) -> list[Flow]:
        """Flows at the series' mean rates, made to follow it. They stop at its end."""
        assert entry.step
        settings, count = self.settings, len(series.rates_bps)
        time = min(settings.duration, entry.stop or math.inf) - entry.start - entry.lead
        if (played := series.count_edges(time / entry.step)) < count:
            self.inputs.note(f"the run ends in step {played} of the series' {count}")
        elif played > count:
            self.inputs.note("the series ends before the run does, and its flows stop there")
        *edges_s, end_s = ((entry.lead + at * entry.step) / settings.compress for at in series.edges)
        edges_s[0] = 0
        columns = dict(zip(series.pairs, (series.rates_bps / series.means_bps).T, strict=True))
        return [
            replace(
                flow,
                stop_s=min(flow.start_s + end_s, flow.stop_s or math.inf),
                steps=tuple(
                    Step(flow.start_s + edge_s, flow.rate_bps * part)
                    for edge_s, part in zip(
                        edges_s, columns[flow.source, flow.destination].tolist(), strict=True
                    )
                ),
            )
            for flow in flows
        ]
