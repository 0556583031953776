"""One network of a comparison, as the settings of an experiment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.experiments.compare import optical, workload
from routebed.experiments.compare.failures import cut_into_phases, parse_failures
from routebed.experiments.compare.request import Comparison
from routebed.experiments.compare.risk_groups import Failure
from routebed.experiments.compare.study import list_failures
from routebed.experiments.compare.transfers import parse_sizes
from routebed.experiments.compare.workload import SIZE_BYTES, Playback
from routebed.experiments.optimum.goals import NO_HEADERS
from routebed.topologies.load import load_topology
from routebed.topologies.model import Topology
from routebed.topologies.parts import check_connected
from routebed.topologies.writing import topology_data

DEFAULT_DURATION_S = 10
STEADY_TRAFFIC = {"pairs": "demands", "size": SIZE_BYTES}


def escape_dollars(value: Any) -> Any:
    """`value` with no text that an experiment would take for a variable."""
    if isinstance(value, dict):
        return {key: escape_dollars(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(escape_dollars, value))
    return value.replace("$", "$$") if isinstance(value, str) else value


def _count_steps(time_s: float, step_s: float) -> int:
    return math.ceil(time_s / step_s - 1e-9)


def _down(link: int, at: str) -> dict[str, Any]:
    return {"at": at, "link": link, "state": "down"}


class Case:
    """`network` has the demands at the highest wanted load, and the real rates."""

    def __init__(self, wanted: Comparison, source: str, demands: Path | None, is_fluid: bool) -> None:
        self._wanted, self._is_fluid = wanted, is_fluid
        size_bytes = NO_HEADERS if is_fluid else SIZE_BYTES
        self._transfers = parse_sizes(wanted.sizes) if wanted.sizes else None
        network = optical.ip_network(load_topology(source), wanted)
        check_connected(network, source)
        self.study: list[Failure] = []
        if wanted.study:
            self.study, notes = list_failures(network, wanted.study, bool(wanted.policies))
            network = workload.add_notes(network, *notes)
        self.failures = [] if self.study else parse_failures(network.flattened, wanted.failures)
        last_s = self.failures[-1][0] if self.failures else 0
        self._playback: Playback | None = None
        if (step_s := wanted.step_s) and demands:
            self.network, self._playback = workload.changing_demands(
                network, demands, step_s, wanted.unit_bps, wanted.loads, size_bytes, wanted.duration_s
            )
            self.duration_s = self._playback.edges_s[-1]
        else:
            self.network = workload.steady_demands(network, demands, wanted.loads, size_bytes)
            self.duration_s = wanted.duration_s or last_s + DEFAULT_DURATION_S
        if last_s >= self.duration_s:
            raise InputError(
                f"--fail: {last_s:g} s is not within the {self.duration_s:g} s measured; raise --duration"
            )
        self.phases = cut_into_phases(
            self.failures, self._playback.edges_s if self._playback else (0, self.duration_s)
        )

    def scaled(self, factor: float, load: float | None = None) -> Topology:
        """With all rates times `factor`, and with one of the wanted loads in place of the highest."""
        network = workload.scale_rates(self.network, load / max(self._wanted.loads)) if load else self.network
        network = workload.scale_network(network, factor, bool(self._wanted.scale))
        steady = not (self._playback or self._transfers or self._is_fluid)
        return workload.round_to_packets(network, self.duration_s) if steady else network

    def settings(
        self,
        network: Topology,
        control_scale: float,
        methods: Mapping[str, dict[str, float]],
        trial: bool = False,
    ) -> dict[str, Any]:
        """Each method has the variable `settle`, its warm-up. A `trial` has the busiest step's steady UDP."""
        step_s = None if trial else self._wanted.step_s
        if step_s and self._transfers:  # Only with one warm-up do all methods get the same transfers.
            longest_s = max(own["settle"] for own in methods.values())
            methods = {name: own | {"settle": longest_s} for name, own in methods.items()}
        if whole_s := step_s or (self.study and not trial and 1):  # so that phases begin where bins do
            methods = {
                m: own | {"settle": _count_steps(own["settle"], whole_s) * whole_s}
                for m, own in methods.items()
            }
        duration_s = DEFAULT_DURATION_S if trial and self._playback else self.duration_s
        settings = {
            **self._methods(network, methods, trial),
            "traffic": [STEADY_TRAFFIC] if trial else self._traffic(network),
            "warmup": "$(settle)s",
            "duration": f"$(settle + {duration_s!r})s",
            "events": [_down(link, f"$(settle + {at!r})s") for at, link in self.failures],
            "variables": {"thinning": control_scale},
            "control_scale": "$thinning",
        }
        if trial:
            return settings
        settings |= {"repeats": self._wanted.repeats} if self._wanted.repeats > 1 else {}
        if self.study:
            return settings | self._study(settings["sweep"])
        phases = [f"{each.start_s!r}s" for each in self.phases[1:]]
        bins = {"bin": f"{step_s}s"} if step_s else {}
        return settings | {"record": ["link_series", "optimum"], "phases": phases, **bins}

    def _study(self, sweep: dict[str, Any]) -> dict[str, Any]:
        """A method settles, meets the failure, and has as long again to recover. Then it is measured."""
        failures = {
            escape_dollars(failure.name): {
                "trial": number,
                "cut": [_down(link, "$(settle)s") for link in sorted(failure.links)],
            }
            for number, failure in enumerate(self.study)
        }
        return {
            "sweep": {"failure": failures, **sweep},
            "events": "$cut",
            "warmup": "$(2 * settle)s",
            "duration": f"$(2 * settle + {self.duration_s!r})s",
            "bin": "1s",
            "record": ["optimum"],
            "omit": ["flows"],
        }

    def _methods(
        self, network: Topology, methods: Mapping[str, dict[str, float]], trial: bool
    ) -> dict[str, Any]:
        """The keys that say what runs, and on what. A `trial` has no optical layer."""
        wanted = self._wanted
        if trial or not wanted.policies:
            sweep = {escape_dollars(name): own for name, own in methods.items()}
            return {
                "topology": escape_dollars(topology_data(network)),
                "sweep": {"method": sweep},
                "algorithm": "$method",
            }
        rows = {
            escape_dollars(row): methods[name] | escape_dollars({"routing": name, "policy": policy})
            for row, (name, policy) in wanted.rows().items()
        }
        return {
            "topology": escape_dollars(topology_data(optical.fibres_under(network, wanted))),
            "sweep": {"method": rows},
            "algorithm": "$routing",
            "optical": {**escape_dollars(wanted.optical), "policy": "$policy"},
        }

    def _traffic(self, network: Topology) -> list[dict[str, Any]]:
        entry = self._playback.traffic(network) if self._playback else {"pairs": "demands"}
        entry |= {"transfers": self._transfers} if self._transfers else {"size": SIZE_BYTES}
        if self._wanted.congestion:
            entry["congestion"] = self._wanted.congestion
        entry = escape_dollars(entry)
        if self._playback:
            return [entry | {"lead": "$(settle)s"}]
        if self._transfers and self._wanted.warmup_s != 0:
            # The measured transfers are drawn apart, so that they are the same after any warm-up.
            return [entry | {"start": "$(settle)s"}, entry | {"stop": "$(settle + 1e-9)s"}]
        return [entry]
