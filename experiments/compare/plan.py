"""Turns networks and a list of algorithms into an ordinary experiment, with the optimum in its table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document
from routebed.controllers.api import DEFAULT_SETTLING_S, CentralAlgorithm
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import RyuApps
from routebed.experiments.compare import optical, workload
from routebed.experiments.compare.case import Case, escape_dollars
from routebed.experiments.compare.effort import Effort, native_scale, try_out
from routebed.experiments.compare.outputs import outputs
from routebed.experiments.compare.request import Comparison
from routebed.experiments.compare.study_outputs import study_outputs
from routebed.experiments.compare.views import Part, Sheet
from routebed.experiments.optimum.progress import in_turn
from routebed.experiments.running.plan import Plan
from routebed.experiments.running.scenarios import with_parameters
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.overrides import nest
from routebed.experiments.spec.settings import FORMAT
from routebed.experiments.spec.variables import Misplaced
from routebed.testbed.congestion import check_control
from routebed.testbed.controls import Routing, RoutingDaemon, Ryu, kind_of
from routebed.testbed.scenario import (
    NO_TCP,
    Backend,
    EngineName,
    Scenario,
    SwitchesName,
    refuse_fluid,
    refuse_native,
)

_Slowdowns = dict[str, float]
_Settings = list[tuple[str, Any]]


class _Planner:
    """Makes a comparison's plan at any factors of the rates."""

    def __init__(self, wanted: Comparison, seed: int, links: Backend, is_fluid: bool) -> None:
        self._wanted, self._seed, self._links, self._is_fluid = wanted, seed, links, is_fluid
        least_s = max(DEFAULT_SETTLING_S, optical.check_policies(wanted))
        networks = in_turn("the load of network", wanted.networks())
        self.cases = [Case(wanted, *each, is_fluid) for each in networks]
        idle: dict[str, Any] = {"topology": "ring:3", "algorithm": "$method", "duration": "1s"}
        specs = self._try(lambda names: idle | {"sweep": {"method": escape_dollars([*names.values()])}})
        self._left_out: list[str] = []
        if is_fluid:
            specs = self._keep_fluid_methods(specs)
            wanted = self._wanted = replace(wanted, algorithms=list(specs))
        self._warmups_s, self._central = dict[str, float](), list[str]()
        for name, scenario in specs.items():
            spec = cast(AlgorithmSpec, scenario.control)
            needed_s = max(least_s, spec.load().settling_s(spec.parameters()))
            if wanted.study and kind_of(name) is RoutingDaemon:
                needed_s = max(needed_s, self._recovery_s(name))
            self._warmups_s[name] = needed_s if wanted.warmup_s is None else wanted.warmup_s
            if issubclass(spec.load(), CentralAlgorithm):
                self._central += [row for row, (own, _) in wanted.rows().items() if own == name]

    def _keep_fluid_methods(self, specs: dict[str, Scenario]) -> dict[str, Scenario]:
        unfit = []
        for name, scenario in specs.items():
            if need := scenario.control.needs_packets(self.cases[0].network, self._seed):
                if name not in self._wanted.optional:
                    raise refuse_fluid(need)
                unfit.append(name)
        if unfit:
            self._left_out = [f"these methods need packets or queues, and are left out: {', '.join(unfit)}"]
        return {name: scenario for name, scenario in specs.items() if name not in unfit}

    def _recovery_s(self, name: str) -> float:
        parameters = nest(dict(self._settings())).get("parameters", {})
        try:
            return with_parameters(RoutingDaemon.read(name), parameters, name).params.recovery_s
        except Misplaced:  # The whole plan will refuse it, and say where it is.
            return 0

    def efforts(self, case: Case, factor: float) -> dict[str, Effort]:
        def settings(names: Mapping[str, str]) -> dict[str, Any]:
            methods = {
                stand_in: {"settle": min(self._warmups_s[name], DEFAULT_SETTLING_S)}
                for name, stand_in in names.items()
            }
            return case.settings(case.scaled(factor), self._control_scale(factor), methods, trial=True)

        trials = self._try(settings)
        found = {name: try_out(trials[name]) for name in in_turn("the work of method", list(trials))}
        found |= {name: found[name].on_routers() for name in found if kind_of(name) is RoutingDaemon}
        return {name: effort.with_acks() for name, effort in found.items()} if self._wanted.sizes else found

    def experiment(
        self, factors: Sequence[float], slowdowns: Sequence[_Slowdowns], *notes: str
    ) -> Experiment:
        """Where a network has no `slowdowns`, the clock is left to the user's settings."""
        wanted, several = self._wanted, len(self.cases) > 1
        parts, sheets, told = dict[str, Any](), list[Part](), dict[str, dict[str, None]]()
        networks: dict[str, None] = {}
        for case, factor, slowed in zip(self.cases, factors, slowdowns, strict=True):
            networks[name := _unused(case.network.name, networks)] = None
            methods = {
                method: {"settle": warmup_s} | ({"clock": slowed[method]} if slowed else {})
                for method, warmup_s in self._warmups_s.items()
            }
            for load in wanted.loads if len(wanted.loads) > 1 else [None]:
                network = case.scaled(factor, load)
                part = ", ".join([name] * several + [f"load {load!r}"] * bool(load))
                parts[part] = case.settings(network, self._control_scale(factor), methods)
                parts[part] |= {"time_scale": "$clock"} if slowed else {}
                sheets.append(Part(part, name, load, case.study))
                for note in *network.notes, *self._notes(factor, slowed):
                    told.setdefault(note, {})[name] = None
        first = self.cases[0]
        traffic = bool(wanted.step_s), bool(wanted.sizes), self._is_fluid
        sheet = Sheet(
            sheets, first.phases, *traffic, self._central, bool(wanted.policies), wanted.repeats > 1
        )
        subject = f"{len(networks)} networks" if several else first.network.name
        data = {
            "title": f"Routing methods on {subject}",
            **parts.get("", {"parts": parts}),
            **(study_outputs(sheet) if wanted.study else outputs(sheet)),
        }
        own = (
            note if len(names) >= len(networks) else f"{', '.join(names)}: {note}"
            for note, names in told.items()
        )
        all_notes = *own, *self._left_out, *self._warmup_notes(), *notes
        return self._experiment(data, subject, self._settings(), *all_notes)

    def _control_scale(self, factor: float) -> float:
        return 1 if self._links == "netem" or self._is_fluid else min(factor, 1)

    def _notes(self, factor: float, slowdowns: _Slowdowns) -> list[str]:
        notes = [optical.NOTE] if self._wanted.policies else []
        if factor != self._control_scale(factor) and not self._is_fluid:
            why = "it cannot be scaled up" if factor > 1 else "netem cannot scale it"
            notes.append(f"control traffic does not take its real share of the links, since {why}")
        if slowed := _show_slowed(slowdowns):
            notes.append(f"the clock is slowed for methods that the machine could not keep up with: {slowed}")
        return notes

    def _warmup_notes(self) -> list[str]:
        others = [f"{name} {s:g} s" for name, s in self._warmups_s.items() if s != DEFAULT_SETTLING_S]
        if self._wanted.warmup_s is not None or not others:
            return []
        usual = f", and the others {DEFAULT_SETTLING_S:g} s" if len(others) < len(self._warmups_s) else ""
        return [f"each method's warm-up is what it needs to settle: {', '.join(others)}{usual}"]

    def _try(self, write: Callable[[Mapping[str, str]], dict[str, Any]]) -> dict[str, Scenario]:
        """Each method's scenario in the simulator. `write` sweeps the algorithms that stand for some methods.

        A method that cannot be simulated is taken to need what `static` does, which has no parameters.
        """
        methods, found = self._wanted.algorithms, {}
        real = [name for name in methods if kind_of(name).only_emulated]
        for_real = tuple(f"parameters.{name}." for name in real)
        if own := {name: name for name in methods if name not in real}:
            settings = [(key, value) for key, value in self._settings() if not key.startswith(for_real)]
            trial = Plan(self._experiment(write(own), "trial", settings), "sim", self._seed)
            found = {name: trial.scenario(number) for number, name in enumerate(own, 1)}
        if real:
            trial = Plan(self._experiment(write({real[0]: "static"}), "trial", []), "sim", self._seed)
            found |= dict.fromkeys(real, trial.scenario(1))
        return {name: found[name] for name in methods}

    def _settings(self) -> _Settings:
        return [
            (key if key == "time_scale" else f"parameters.{key.removeprefix('parameters.')}", value)
            for key, value in self._wanted.settings
        ]

    @staticmethod
    def _experiment(data: dict[str, Any], subject: str, settings: _Settings, *notes: str) -> Experiment:
        name = "-".join(["compare", *re.findall(r"\w+", subject[:60])])
        return Experiment(Document(name, {"format": FORMAT, **data}, notes=notes), settings=settings)


def _unused(name: str, taken: Mapping[str, object]) -> str:
    return next(
        each for n in range(1, len(taken) + 2) if (each := f"{name} ({n})" if n > 1 else name) not in taken
    )


def _show_slowed(*slowdowns: _Slowdowns) -> str:
    most = {method: max(own[method] for own in slowdowns) for method in slowdowns[0]}
    return ", ".join(f"{method} {times:g} times" for method, times in most.items() if times > 1)


def _check_methods(methods: Sequence[str], engine: EngineName, switches: SwitchesName | None) -> None:
    for method in methods:
        if (kind := kind_of(method)) is Routing:
            AlgorithmSpec.find(method)
        elif engine != "mininet":
            raise InputError(f"{method}: {kind.only_emulated}")
        elif kind is RoutingDaemon:
            RoutingDaemon.read(method)
        elif switches == "native":
            raise refuse_native(Ryu.needs_ovs)
        else:
            RyuApps.find(method)


def plan_comparison(
    wanted: Comparison,
    engine: EngineName,
    seed: int = 1,
    links: Backend = "auto",
    switches: SwitchesName | None = None,
) -> Plan:
    """Without `switches`, native ones are taken where Open vSwitch would need a slowed clock."""
    _check_methods(wanted.algorithms, engine, switches)
    if wanted.sizes and engine != "mininet":
        raise InputError(f"--traffic tcp: {NO_TCP}")
    if wanted.sizes:
        check_control(wanted.congestion or "cubic")
    planner = _Planner(wanted, seed, links, engine == "flow")
    cases = planner.cases
    unslowed: list[_Slowdowns] = [{} for _ in cases]
    if engine != "mininet":
        factors = [
            wanted.scale or (1 if engine == "flow" else workload.sim_scale(case.network)) for case in cases
        ]
        return Plan(planner.experiment(factors, unslowed), engine, seed, links, switches=switches or "ovs")
    factors = [wanted.scale or workload.ovs_scale(case.network) for case in cases]
    own_clock = "time_scale" in dict(wanted.settings)
    if own_clock and switches != "native":
        return Plan(planner.experiment(factors, unslowed), engine, seed, links)
    from routebed.testbed.mininet import doctor

    if links == "netem" or Ryu in map(kind_of, wanted.algorithms):
        switches = switches or "ovs"
    doctor.require(links, switches or "ovs")
    for case in cases:
        doctor.check_memory(case.network, switches or "native")
    efforts, notes = [planner.efforts(*each) for each in zip(cases, factors, strict=True)], []
    real_time = {method for method in wanted.algorithms if kind_of(method).keeps_real_time}
    slowdowns = [
        {method: 1 if method in real_time else effort.ovs_slowdown() for method, effort in own.items()}
        for own in efforts
    ]
    if not switches and wanted.sizes:
        switches = "native"
        notes.append("the switches are native, which carry more TCP; --switches ovs uses Open vSwitch")
    if not switches and (slowed := _show_slowed(*slowdowns)):
        switches = "native"
        notes.append(
            f"the switches are native, since Open vSwitch would need a slowed clock ({slowed});"
            " --switches ovs uses it all the same"
        )
    for at, (own, tried) in enumerate(zip(efforts, factors, strict=True)) if switches == "native" else ():
        factors[at] = wanted.scale or native_scale(own.values(), tried)
        slowdowns[at] = {
            method: 1 if method in real_time else effort.native_slowdown(factors[at] / tried)
            for method, effort in own.items()
        }
    if wanted.sizes and not own_clock and (slowed := _show_slowed(*slowdowns)):
        notes.append(
            f"TCP keeps real time, so the clock was not slowed for methods that may need it: {slowed}"
        )
    experiment = planner.experiment(factors, unslowed if own_clock or wanted.sizes else slowdowns, *notes)
    return Plan(experiment, engine, seed, links, switches=switches or "ovs")
