"""Turns the settings of one point into what an engine runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache, partial
from hashlib import sha256
from importlib.util import decode_source
from pathlib import Path
from typing import Any, TypeVar

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document, Place
from routebed.controllers.optical.registry import PolicySpec
from routebed.controllers.registry import Spec
from routebed.experiments.running import link_changes, optical
from routebed.experiments.running.flows import FlowBuilder
from routebed.experiments.running.inputs import Inputs, place_errors_at
from routebed.experiments.spec import lightpaths
from routebed.experiments.spec.optical import OpticalSection
from routebed.experiments.spec.settings import Settings, validate_at
from routebed.experiments.spec.variables import Misplaced, suggest
from routebed.testbed.control import Control
from routebed.testbed.controls import Optical, Routing, RoutingDaemon, Ryu, kind_of
from routebed.testbed.flow.limits import check_scenario
from routebed.testbed.gmpls.tables import LAYER_TABLES
from routebed.testbed.scenario import (
    Backend,
    EngineName,
    Flow,
    Scenario,
    SwitchesName,
    all_shapes,
    refuse_fluid,
)
from routebed.testbed.tables import TABLES
from routebed.topologies.file import topology_from
from routebed.topologies.generators import GENERATORS
from routebed.topologies.load import built_in, load_topology
from routebed.topologies.model import Topology
from routebed.topologies.names import links_called
from routebed.topologies.parts import LARGEST, check_connected

S = TypeVar("S", bound=Spec[Any])
_KEPT_FLOWS = 8


def tables_of(part: Mapping[str, Any]) -> Mapping[str, Mapping[str, str]]:
    """The tables that a part's points write."""
    if "lightpaths" in part:
        return lightpaths.TABLES
    return TABLES | LAYER_TABLES if part.get("optical") else TABLES


def with_parameters(spec: S, parameters: Mapping[str, Any], name: str, compress: float = 1) -> S:
    """`spec` with the parameters that are for all of its kind, and those under `name`."""
    model = spec.load().parameters
    own = {*model.model_fields, *(info.alias for info in model.model_fields.values())}
    is_routing = isinstance(spec, Routing | RoutingDaemon)
    places: dict[str, Place] = {}
    settings = {}
    for key, value in parameters.items():
        if key in own or not isinstance(value, dict | None):
            settings[key] = value
        elif key.endswith(".py") or key in spec.built_in or (is_routing and RoutingDaemon.is_named_by(key)):
            continue
        elif key not in (names := spec.all_names()):
            raise Misplaced((key,), f"there is no {spec.noun} {key!r}; {suggest(key, names)}")
    for key in dict.fromkeys([Path(name).name, name]):
        if key not in own and isinstance(parameters.get(key), dict):
            settings |= parameters[key]
            places |= dict.fromkeys(parameters[key], (key,))
    try:
        validate_at(model, settings)
    except Misplaced as fault:
        prefix = places.get(str(fault.place[0]), ()) if fault.place else ()
        raise Misplaced((*prefix, *fault.place), f"for {name}: {fault}") from None
    return replace(spec, settings=settings, compress=compress)


@lru_cache(maxsize=_KEPT_FLOWS)
def _digest(flows: tuple[Flow, ...]) -> str:
    return sha256(repr(flows).encode()).hexdigest()


def _links_to_capture(topology: Topology, wanted: Sequence[str]) -> tuple[int, ...]:
    found: set[int] = set()
    for text in wanted:
        every = range(len(topology.links)) if text == "all" else ()
        found.update(every or links_called(topology, text, "--pcap"))
    return tuple(sorted(found))


class _InlineNetwork(Document):
    """A network written out under `topology`. Its faults get their line from the experiment file."""

    def error(self, place: Place, cause: str) -> InputError:
        raise Misplaced(("topology", *place), cause)


class Builder:
    """Builds the scenarios of one experiment."""

    def __init__(
        self,
        folder: Callable[[str], Path],
        engine: EngineName,
        links: Backend,
        pcap: Sequence[str],
        switches: SwitchesName,
    ) -> None:
        self._switches = switches
        self._engine, self._links, self._pcap = engine, links, pcap
        self.inputs = Inputs(folder)
        self.sources: dict[str, str] = {}
        """The text of each user's algorithm, by its path."""
        self.algorithms: set[str] = set()
        self.ryu_apps: dict[Ryu, None] = {}
        self.daemon_runs: dict[str, Scenario] = {}
        """For each routing daemon, its scenario with the most nodes."""
        self._latest_flows: dict[tuple[Topology, str], tuple[Flow, ...]] = {}

    def build(self, settings: Settings, seed: int) -> Scenario:
        scenario = self._build(settings, seed)
        if self._engine == "flow":
            self._check_fluid(scenario)
        with place_errors_at("algorithm"):
            self.inputs.note(*scenario.control.review(scenario.topology))
        if isinstance(scenario.control, RoutingDaemon):
            kept = self.daemon_runs.get(name := scenario.control.name, scenario)
            self.daemon_runs[name] = max(kept, scenario, key=lambda each: len(each.topology.nodes))
        if scenario.time_scale != 1 and (keeper := scenario.keeps_real_time):
            self.inputs.note(f"{keeper} keeps real time, so the points that have it ignore `time_scale`")
            return replace(scenario, time_scale=1)
        return scenario

    def _check_fluid(self, scenario: Scenario) -> None:
        with place_errors_at():
            check_scenario(scenario)
        ask = partial(scenario.control.needs_packets, scenario.topology, scenario.seed)
        if need := self.inputs.once(ask, "needs packets", scenario.control):
            raise Misplaced(("algorithm",), str(refuse_fluid(need)))

    def uncompress(self, settings: Settings) -> Settings:
        """Where a method's timers cannot be shortened, the timeline of its points is not shortened either."""
        if settings.compress == 1 or not (kind := kind_of(str(settings.algorithm))).keeps_real_time:
            return settings
        self.inputs.note(
            f"{kind.title} keeps real time, so its points ignore `compress` and run at full length"
        )
        return settings.model_copy(update={"compress": 1})

    def _build(self, settings: Settings, seed: int) -> Scenario:
        drawn = any(change.link == "random" and change.seed is None for change in settings.links)
        topology: Topology = self.inputs.once(
            lambda: self._apply_link_changes(settings, seed),
            "changed",
            settings.topology,
            [change.model_dump(exclude_unset=True) for change in settings.links],
            drawn and seed,
        )
        if settings.lightpaths is not None:
            topology = self._without_hosts(topology)
        compress = settings.compress
        events = tuple(link_changes.events(settings, topology.flattened, seed, self.inputs))
        control = Control() if settings.lightpaths else self._algorithm(settings)
        layer = None
        if settings.optical:
            layer = self.optical_layer(settings.optical, topology, control, compress)
            with place_errors_at("events"):
                topology, events = layer.design.topology, tuple(optical.on_fibres(events, layer))
        common: dict[str, Any] = {
            "topology": topology,
            "duration_s": settings.duration / compress,
            "seed": seed,
            "events": events,
            "warmup_s": settings.warmup / compress,
            "bin_s": settings.bin_s / compress,
            "time_scale": settings.time_scale,
            "links": self._links,
            "switches": self._switches,
            "pcap": _links_to_capture(topology.flattened, self._pcap),
        }
        if settings.lightpaths is not None:
            with place_errors_at("lightpaths"):
                if settings.lightpaths.method == "instant" and self._engine == "mininet":
                    raise InputError(lightpaths.NOT_EMULATED)
                return settings.lightpaths.scenario(common)
        shapes = all_shapes(topology, events)
        if any(shape.ecn and not shape.discipline for shape in shapes):
            self.inputs.note("a link with `ecn` marks nothing while its `discipline` is droptail")
        marking = any(shape.ecn and shape.discipline for shape in shapes)
        return Scenario(
            **common,
            control=control,
            optical=layer,
            flows=self._flows(FlowBuilder(settings, topology, self.inputs, self._engine, marking), seed),
            control_scale=settings.control_scale,
            drain_s=settings.drain,
            record=frozenset(settings.record),
            omit=frozenset(settings.omit),
            phases_s=tuple(common["warmup_s"] + at / compress for at in settings.phases),
        )

    def _flows(self, builder: FlowBuilder, seed: int) -> tuple[Flow, ...]:
        """Neighbouring points mostly have the same flows, which may be tens of thousands."""
        settings = builder.settings
        times = settings.duration, settings.compress, settings.time_scale
        key = builder.topology, repr((settings.traffic, times, builder.marking, seed))
        if key not in self._latest_flows:
            if len(self._latest_flows) >= _KEPT_FLOWS:
                del self._latest_flows[next(iter(self._latest_flows))]
            self._latest_flows[key] = builder.build(seed)
        return self._latest_flows[key]

    def optical_layer(
        self, section: OpticalSection, fibres: Topology, control: Control, compress: float = 1
    ) -> Optical:
        policy = self._find(PolicySpec, section.policy, ("optical", "policy"))
        policy = _placed_parameters(policy, section.parameters, section.policy, compress, "optical")
        wants_bypasses = policy.load().lights_bypasses
        if wants_bypasses and section.reach is None and not control.follows_ports():
            self.inputs.note(optical.NO_BYPASSES)
        has_bypasses = wants_bypasses and control.follows_ports()
        make = partial(optical.plan_layer, section, fibres, policy, has_bypasses)
        return self.inputs.once(make, "optical", section, id(fibres), compress, has_bypasses)

    def identity(self, scenario: Scenario) -> list[object]:
        """What makes `setup` the run that it is, in a form whose `repr` is the same in every process."""
        values = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
        values["flows"] = _digest(scenario.flows)
        values["control"] = scenario.control.identity()
        values["optical"] = scenario.optical and scenario.optical.identity()
        values["topology"] = scenario.topology.nodes, scenario.topology.links, scenario.topology.hosts
        return [sorted(value) if isinstance(value, set | frozenset) else value for value in values.values()]

    def _network(self, written: Any) -> Topology:
        with place_errors_at("topology"):
            if isinstance(written, dict):
                topology = topology_from(_InlineNetwork("the network", written), written)
            elif isinstance(written, str):
                name = written.removeprefix(LARGEST)
                self.inputs.uses_files |= name not in built_in() and name.partition(":")[0] not in GENERATORS
                topology = load_topology(written, self.inputs.folder(name))
            else:
                raise InputError("give a built-in name, a generator, a file, or `nodes` and `links`")
            check_connected(topology, written if isinstance(written, str) else "FILE")
        self.inputs.note(*topology.notes)
        return topology

    def _apply_link_changes(self, settings: Settings, seed: int) -> Topology:
        topology = self.inputs.once(lambda: self._network(settings.topology), "network", settings.topology)
        return link_changes.configure(topology, settings, seed, self.inputs)

    def _without_hosts(self, topology: Topology) -> Topology:
        if topology.hosts:
            self.inputs.note(lightpaths.HOSTS_AS_NODES)
        return topology.flattened

    def _find_ryu_apps(self, name: str) -> Ryu:
        apps = Ryu.find(name, lambda word: self.inputs.folder(name) / word)
        self.inputs.uses_files |= bool(apps.files)
        self.ryu_apps[apps] = None
        self.sources |= {str(file): decode_source(file.read_bytes()) for file in apps.files}
        return apps

    def _find_daemon(self, name: str) -> RoutingDaemon:
        daemon = RoutingDaemon.read(name, lambda path: self.inputs.folder(name) / path)
        if daemon.is_own:
            self.inputs.uses_files = True
            for router, (path, text) in daemon.files.items():
                is_nested = router and not Path(path).name.startswith(f"{router}.")
                self.sources[f"{Path(path).parent}-{Path(path).name}" if is_nested else path] = text
        return daemon

    def _algorithm(self, settings: Settings) -> Control:
        self.algorithms.add(name := str(settings.algorithm))
        if (kind := kind_of(name)).only_emulated and self._engine != "mininet":
            raise Misplaced(("algorithm",), kind.only_emulated)
        if kind is RoutingDaemon:
            with place_errors_at("algorithm"):
                daemon = self.inputs.once(lambda: self._find_daemon(name), "algorithm", name)
            return _placed_parameters(daemon, settings.parameters, name, 1)
        if kind is Ryu:
            with place_errors_at("algorithm"):
                apps: Ryu = self.inputs.once(lambda: self._find_ryu_apps(name), "algorithm", name)
            if shared := [
                key for key, value in settings.parameters.items() if not isinstance(value, dict | None)
            ]:
                self.inputs.note(f"a Ryu app has no parameters, so {', '.join(shared)} did not reach it")
            return apps
        spec = self._find(Routing, name, ("algorithm",))
        return _placed_parameters(spec, settings.parameters, name, settings.compress)

    def _find(self, kind: type[S], name: str, place: Place) -> S:
        with place_errors_at(*place):
            spec = self.inputs.once(
                lambda: kind.find(str(self.inputs.file(name)) if name.endswith(".py") else name),
                kind.noun,
                name,
            )
        if spec.source is not None:
            self.sources[spec.name] = spec.source
        return spec


def _placed_parameters(
    spec: S, parameters: Mapping[str, Any], name: str, compress: float, *section: str
) -> S:
    try:
        return with_parameters(spec, parameters, name, compress)
    except Misplaced as fault:
        raise Misplaced((*section, "parameters", *fault.place), str(fault)) from None
