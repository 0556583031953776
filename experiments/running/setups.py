"""Turns the settings of one point into what an engine runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from importlib.util import decode_source
from pathlib import Path
from random import Random
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document, Place
from routebed.controllers import registry
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import NOT_SIMULATED, PREFIX, RyuApps
from routebed.controllers.ttl import check_reach
from routebed.experiments.spec import lightpaths
from routebed.experiments.spec.settings import LinkChange, Settings, validate_at
from routebed.experiments.spec.variables import Misplaced, suggest
from routebed.testbed.scenario import (
    MAX_FLOWS,
    Backend,
    Engine,
    Event,
    Flow,
    Reshape,
    Scenario,
    SetLink,
    Setup,
    StopController,
    Switches,
)
from routebed.testbed.tables import TABLES
from routebed.topologies.demands import load_demands
from routebed.topologies.file import topology_from
from routebed.topologies.generators import GENERATORS
from routebed.topologies.load import built_in, load_topology
from routebed.topologies.model import Demand, Shape, Topology
from routebed.topologies.parts import LARGEST, check_connected


def tables_of(part: Mapping[str, Any]) -> Mapping[str, Mapping[str, str]]:
    """The tables that a part's points write."""
    return lightpaths.TABLES if "lightpaths" in part else TABLES


@contextmanager
def _place_errors_at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Misplaced(place, str(error)) from None


def with_parameters(
    spec: AlgorithmSpec, parameters: Mapping[str, Any], name: str, compress: float = 1
) -> AlgorithmSpec:
    """`spec` with the parameters that are for all algorithms, and those under `name`."""
    model = spec.load().parameters
    own = {*model.model_fields, *(info.alias for info in model.model_fields.values())}
    places: dict[str, Place] = {}
    settings = {}
    for key, value in parameters.items():
        if key in own or not isinstance(value, dict | None):
            settings[key] = value
        elif not key.endswith(".py") and key not in registry.BUILT_IN and key not in registry.names():
            raise Misplaced((key,), f"there is no algorithm {key!r}; {suggest(key, registry.names())}")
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


def _channels(change: LinkChange, topology: Topology, seed: int) -> list[int]:
    """The link directions that `change` is about."""
    count = len(topology.links)
    if isinstance(change.link, tuple):
        a, b = map(topology.index, change.link)
        first = [port.channel for port in topology.ports[a].values() if port.neighbour == b]
        if not first:
            neighbours = dict.fromkeys(
                topology.nodes[port.neighbour].name for port in topology.ports[a].values()
            )
            raise InputError(
                f"no link joins {change.link[0]} and {change.link[1]};"
                f" the neighbours of {change.link[0]} are {', '.join(neighbours) or 'none'}"
            )
    elif change.link == "all":
        first = [2 * link for link in range(count)]
    else:
        draw = Random(f"link {seed if change.seed is None else change.seed}")
        link = change.link if isinstance(change.link, int) else draw.randrange(count or 1)
        if link >= count:
            raise InputError(f"{topology.name} has {count} links, counted from 0; name one by its ends")
        first = [2 * link]
    return first if change.one_way else [channel ^ back for channel in first for back in (0, 1)]


def _links_to_capture(topology: Topology, wanted: Sequence[str]) -> tuple[int, ...]:
    names = [node.name for node in topology.nodes]
    found: set[int] = set()
    for text in wanted:
        matches = {
            port.link
            for port in topology.channels
            if text in ("all", str(port.link), f"{names[port.node]}-{names[port.neighbour]}")
        }
        if not matches:
            ends = [f"{names[port.node]}-{names[port.neighbour]}" for port in topology.channels]
            raise InputError(f"--pcap {text}: {topology.name} has no such link; {suggest(text, ends)}")
        found |= matches
    return tuple(sorted(found))


class _InlineNetwork(Document):
    """A network written out under `topology`. Its faults get their line from the experiment file."""

    def error(self, place: Place, cause: str) -> InputError:
        raise Misplaced(("topology", *place), cause)


class Builder:
    """Builds setups. It reads each file once, so that an edit during a sweep changes no point."""

    def __init__(
        self,
        folder: Callable[[str], Path],
        engine: Engine,
        links: Backend,
        pcap: Sequence[str],
        switches: Switches,
    ) -> None:
        self._switches = switches
        self._folder, self._engine, self._links, self._pcap = folder, engine, links, pcap
        self._kept: dict[tuple[str, ...], Any] = {}
        self.notes: dict[str, None] = {}
        self.sources: dict[str, str] = {}
        """The text of each user's algorithm, by its path."""
        self.algorithms: set[str] = set()
        self.ryu_apps: dict[RyuApps, None] = {}
        self.uses_files = False

    def _make_once(self, make: Callable[[], Any], *key: object) -> Any:
        if (known := tuple(map(repr, key))) not in self._kept:
            self._kept[known] = make()
        return self._kept[known]

    def _file(self, name: str) -> Path:
        self.uses_files = True
        return self._folder(name) / name

    def build(self, settings: Settings, seed: int) -> Setup:
        drawn = any(change.link == "random" and change.seed is None for change in settings.links)
        topology: Topology = self._make_once(
            lambda: self._apply_link_changes(settings, seed),
            "changed",
            settings.topology,
            [change.model_dump(exclude_unset=True) for change in settings.links],
            drawn and seed,
        )
        if settings.lightpaths is not None:
            topology = self._without_hosts(topology)
        compress = settings.compress
        common: dict[str, Any] = {
            "topology": topology,
            "duration_s": settings.duration / compress,
            "seed": seed,
            "events": tuple(self._events(settings, topology.flattened, seed)),
            "time_scale": settings.time_scale,
            "links": self._links,
            "switches": self._switches,
            "pcap": _links_to_capture(topology.flattened, self._pcap),
        }
        warmup_s, bin_s = settings.warmup / compress, settings.bin_s / compress
        if settings.lightpaths is not None:
            with _place_errors_at("lightpaths"):
                return settings.lightpaths.setup(common, warmup_s, bin_s, compress)
        return Scenario(
            **common,
            algorithm=self._algorithm(settings),
            flows=self._flows(settings, topology, seed),
            warmup_s=warmup_s,
            bin_s=bin_s,
            drain_s=settings.drain,
            record=frozenset(settings.record),
        )

    def identity(self, setup: Setup) -> list[object]:
        """What makes `setup` the run that it is, in a form whose `repr` is the same in every process."""
        values = {field.name: getattr(setup, field.name) for field in fields(setup)}
        if isinstance(setup, Scenario) and isinstance(setup.algorithm, RyuApps):
            values["algorithm"] = setup.algorithm.name, setup.algorithm.digest
        elif isinstance(setup, Scenario):
            values["algorithm"] = replace(setup.algorithm, name=Path(setup.algorithm.name).name)
        if setup.switches == "ovs":  # so that a run that was begun before there was a choice can go on
            del values["switches"]
        values["topology"] = setup.topology.nodes, setup.topology.links, setup.topology.hosts
        return [sorted(value) if isinstance(value, set | frozenset) else value for value in values.values()]

    def _network(self, written: Any) -> Topology:
        with _place_errors_at("topology"):
            if isinstance(written, dict):
                topology = topology_from(_InlineNetwork("the network", written), written)
            elif isinstance(written, str):
                name = written.removeprefix(LARGEST)
                self.uses_files |= name not in built_in() and name.partition(":")[0] not in GENERATORS
                topology = load_topology(written, self._folder(name))
            else:
                raise InputError("give a built-in name, a generator, a file, or `nodes` and `links`")
            check_connected(topology, written if isinstance(written, str) else "FILE")
        self.notes |= dict.fromkeys(topology.notes)
        return topology

    def _apply_link_changes(self, settings: Settings, seed: int) -> Topology:
        topology: Topology = self._make_once(
            lambda: self._network(settings.topology), "network", settings.topology
        )
        shapes = [port.shape for port in topology.flattened.channels]
        for index, change in enumerate(settings.links):
            with _place_errors_at("links", index, "link"):
                for channel in _channels(change, topology.flattened, seed):
                    shapes[channel] = change.apply(shapes[channel])
        return topology.with_shapes(shapes)

    def _without_hosts(self, topology: Topology) -> Topology:
        if topology.hosts:
            self.notes[lightpaths.HOSTS_AS_NODES] = None
        return topology.flattened

    def _events(self, settings: Settings, topology: Topology, seed: int) -> Iterator[Event]:
        shapes: dict[int, Shape] = {}
        for index, event in sorted(enumerate(settings.events), key=lambda pair: pair[1].at):
            with _place_errors_at("events", index, "link"):
                channels = [] if event.link is None else _channels(event, topology, seed)
            if event.at >= settings.duration:
                self.notes["events at or after the end of the duration are left out"] = None
                continue
            at_s = event.at / settings.compress
            for channel in channels if event.reshapes else ():
                shapes[channel] = event.apply(shapes.get(channel, topology.channels[channel].shape))
                yield Reshape(at_s, channel, shapes[channel])
            for channel in channels[::2] if event.state else ():
                yield SetLink(at_s, channel // 2, event.state == "up")
            if event.controller:
                yield StopController(at_s)

    def _find_ryu_apps(self, name: str) -> RyuApps:
        if self._engine == "sim":
            raise InputError(NOT_SIMULATED)
        apps = RyuApps.find(name, lambda word: self._folder(name) / word)
        self.uses_files |= bool(apps.files)
        self.ryu_apps[apps] = None
        self.sources |= {str(file): decode_source(file.read_bytes()) for file in apps.files}
        return apps

    def _algorithm(self, settings: Settings) -> AlgorithmSpec | RyuApps:
        self.algorithms.add(name := str(settings.algorithm))
        if name.startswith(PREFIX):
            with _place_errors_at("algorithm"):
                apps: RyuApps = self._make_once(lambda: self._find_ryu_apps(name), "algorithm", name)
            if shared := [
                key for key, value in settings.parameters.items() if not isinstance(value, dict | None)
            ]:
                self.notes[f"a Ryu app has no parameters, so {', '.join(shared)} did not reach it"] = None
            return apps
        with _place_errors_at("algorithm"):
            spec: AlgorithmSpec = self._make_once(
                lambda: AlgorithmSpec.find(str(self._file(name)) if name.endswith(".py") else name),
                "algorithm",
                name,
            )
        if spec.source is not None:
            self.sources[spec.name] = spec.source
        try:
            return with_parameters(spec, settings.parameters, name, settings.compress)
        except Misplaced as fault:
            raise Misplaced(("parameters", *fault.place), str(fault)) from None

    def _demands(self, matrix: str | None, topology: Topology) -> Sequence[Demand]:
        if matrix is None:
            return topology.demands
        demands, notes = self._make_once(
            lambda: load_demands(self._file(matrix), topology),
            "matrix",
            matrix,
            topology.nodes,
            topology.hosts,
            topology.ordered,
        )
        self.notes |= dict.fromkeys(notes)
        return tuple(demands)

    def _flows(self, settings: Settings, topology: Topology, seed: int) -> tuple[Flow, ...]:
        flows: list[Flow] = []
        for index, entry in enumerate(settings.traffic):
            if entry.protocol == "tcp" and self._engine == "sim":
                raise Misplaced(
                    ("traffic", index, "protocol"),
                    "the simulator has no TCP; use --engine mininet, or give this part `engine: mininet`",
                )
            with _place_errors_at("traffic", index):
                found = entry.flows(
                    topology, self._demands(entry.matrix, topology), f"{seed} {index}", settings.compress
                )
                ends = {(flow.source, flow.destination) for flow in found}
                check_reach(
                    topology, {(topology.host_at(a).switch, topology.host_at(b).switch) for a, b in ends}
                )
            flows += (flow for flow in found if flow.start_s < settings.duration / settings.compress)
            if entry.start >= settings.duration:
                self.notes["flows that start at or after the end of the duration are left out"] = None
            if len(flows) > MAX_FLOWS:
                raise Misplaced(("traffic",), f"that makes over {MAX_FLOWS:,} flows; use fewer")
        return tuple(flows)
