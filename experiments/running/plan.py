"""Spells an experiment out into numbered points, and checks every one of them before any runs."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib.metadata import version
from random import Random
from typing import Any, NamedTuple, get_args

from routebed.basics.errors import InputError
from routebed.basics.numerals import Numeral, drop_spelling
from routebed.controllers import registry
from routebed.experiments.analysis.conclusions import rehearse
from routebed.experiments.running.scenarios import Builder, tables_of
from routebed.experiments.spec import overrides
from routebed.experiments.spec.command import run_command
from routebed.experiments.spec.default_outputs import MAX_LISTED_FLOWS, default_outputs
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.overrides import MAX_POINTS, Data
from routebed.experiments.spec.settings import FORMAT, Settings, Sweeping, validate_at
from routebed.experiments.spec.variables import Misplaced, Scalar, Scope, suggest
from routebed.experiments.store.database import Database
from routebed.experiments.store.migration import Renames
from routebed.experiments.store.results import as_row, describe
from routebed.testbed.scenario import Backend, EngineName, Flow, Scenario, SwitchesName, check_switches
from routebed.topologies.model import Topology

START_S = 2
"""About how long an emulated network takes to start and stop."""
CONVERGENCE_S = 20
"""The same, if routing daemons must converge first."""


class Facts(NamedTuple):
    """What the runner needs to know of a point without building it. `cost` is relative to the others."""

    variables: Data
    compress: float
    time_scale: float
    parallel: int
    cost: float
    emulable: bool


class _FixedNetwork(dict[str, Any]):
    """A network that is written out, and has no variable in it. All points share it, and need not read it."""

    def __repr__(self) -> str:
        return f"network {id(self)}"


def _scalar(value: Any) -> Scalar:
    plain = drop_spelling(value)
    if isinstance(plain, str | int | None) or (isinstance(plain, float) and math.isfinite(plain)):
        return plain
    return json.dumps(plain, ensure_ascii=False, default=str)


def _cost(scenario: Scenario, engine: EngineName) -> float:
    if engine == "mininet":
        start_s = CONVERGENCE_S if scenario.control.starts_converged else START_S
        return start_s + scenario.duration_s * scenario.time_scale
    work = (flow.rate_bps / 8 / flow.size_bytes if engine == "sim" else 1 for flow in scenario.flows)
    return scenario.duration_s * (100 + sum(work))


class Plan:
    """Every point of an experiment, checked and ready to run.

    Points are numbered from 1. With no `engine`, every part is checked as for Mininet.
    """

    def __init__(
        self,
        experiment: Experiment,
        engine: EngineName | None,
        seed: int = 1,
        links: Backend = "auto",
        pcap: Sequence[str] = (),
        switches: SwitchesName = "ovs",
    ) -> None:
        if engine not in (None, *get_args(EngineName)):
            raise InputError(f"there is no engine {engine!r}; use mininet, sim or flow")
        check_switches(switches)
        if engine in ("sim", "flow") and (pcap or links != "auto" or switches != "ovs"):
            raise InputError(
                "--pcap, --links and --switches concern real packets; leave them out, or use --engine mininet"
            )
        self.experiment, self.seed, self.links, self.pcap = experiment, seed, links, list(pcap)
        self.engine: EngineName = engine or "mininet"
        self.builder = Builder(experiment.folder_of, self.engine, links, self.pcap, switches)
        self.switches = switches
        self.first_on: dict[str, int] = {}
        """The first point on each kind of switch. A routing daemon brings routers of its own."""
        self.points: list[dict[str, Any]] = []
        self.facts: dict[int, Facts] = {}
        self.topologies: dict[Topology, int] = {}
        self.tables: dict[str, list[str]] = {"engine": ["name", "value"]}
        self._other_engines: list[EngineName | None] = []
        self._fixed: dict[int, _FixedNetwork | None] = {}
        self._nested: set[str] = set()
        self._tcp: list[Flow] = []
        self.notes = list(experiment.notes)
        self._digest = hashlib.sha256(repr((version("routebed"), self.engine, experiment.profile)).encode())
        for part in [*experiment.parts.values(), *experiment.left_out]:
            for table, columns in tables_of(part).items():
                self.tables[table] = list(dict.fromkeys([*self.tables.get(table, ()), *columns]))
        self.variables: list[str] = []
        """The columns that variables become. Queries may also name those of a part that is left out."""
        self._spell_out(engine)
        if not self.points:
            other = self._other_engines[0]
            raise InputError(f"{experiment.path} has no part for the {engine} engine; use --engine {other}")
        self._refuse_idle_settings()
        self.notes += self.builder.inputs.notes
        self.fingerprint = self._digest.hexdigest()
        """Equal for two plans only if their points are the same runs."""
        defaults = default_outputs(experiment.outputs, self.points, self.tables, self._tcp)
        self.resolved = experiment.resolved | self._renames.outputs(defaults)
        if not self._renames:  # Only format 1 can hold names that the results have too.
            self.resolved["format"] = FORMAT
        self.command = run_command(
            experiment.path,
            self.engine,
            experiment.profile,
            seed,
            experiment.settings,
            links=links,
            switches=switches,
            algorithms=experiment.algorithms,
            pcap=pcap,
        )
        """The words that run this plan again."""
        self._rehearse()

    def _spell_out(self, engine: EngineName | None) -> None:
        names = {
            name: place
            for part in self.experiment.left_out
            for name, place in overrides.variable_places(part).items()
        }
        for name, part in self.experiment.parts.items():
            try:
                names |= overrides.variable_places(part)
                self._renames = (
                    Renames(names, self.experiment.outputs.views)
                    if self.experiment.format == 1
                    else Renames((), ())
                )
                tables = self._renames.tables(self.tables).values()
                overrides.check_names(names, {column.lower() for each in tables for column in each})
                if (
                    total := sum(map(overrides.count_combinations, self.experiment.parts.values()))
                ) > MAX_POINTS:
                    raise Misplaced(("sweep",), f"that makes {total:,} points; the most is {MAX_POINTS:,}")
                for variables in overrides.combinations(part):
                    own = {key: part[key] for key in ("repeats", "engine") if key in part}
                    sweeping = validate_at(Sweeping, Scope(variables).fill(own))
                    if (
                        max(
                            len(self.points) + sweeping.repeats,
                            sweeping.repeats * overrides.count_combinations(part),
                        )
                        > MAX_POINTS
                    ):
                        raise Misplaced(("repeats",), f"that makes over {MAX_POINTS:,} points; take fewer")
                    if engine and sweeping.engine not in (None, engine):
                        note = f"the part {name} needs the {sweeping.engine} engine, and is left out"
                        self.notes += [note] * (note not in self.notes)
                        self._other_engines.append(sweeping.engine)
                        continue
                    for repeat in range(1, sweeping.repeats + 1):
                        self._add(name, variables, repeat, sweeping.engine in (None, "mininet"))
            except Misplaced as fault:
                raise self.experiment.refusal(fault, name) from None
        self.variables = [
            name
            for name in names
            if name not in self._nested or any(name in point["variables"] for point in self.points)
        ]

    def _add(self, name: str, variables: Data, repeat: int, emulable: bool) -> None:
        part, number = self.experiment.parts[name], len(self.points) + 1
        seed = Random(f"{self.seed} {repeat}").getrandbits(31)
        scope = Scope({**variables, "repeat": repeat, "seed": seed})
        values = {key: scope[key] for key in variables}
        shown = {
            key: _scalar(value)
            for key, value in values.items()
            if key in part["sweep"] or not isinstance(value, list | dict)
        }
        self._nested.update(values.keys() - shown.keys())
        point: dict[str, Any] = {"point": number, "part": name, "repeat": repeat, "seed": seed}
        point |= {"swept": list(part["sweep"]), "variables": shown}
        try:
            settings = self._settings(part, scope)
            scenario = self.builder.build(settings, seed)
        except Misplaced as fault:
            context = (
                f" (met at {describe(point)})" if self.points and self.points[-1]["part"] == name else ""
            )
            raise self.experiment.refusal(fault, name, context) from None
        for key, value in values.items():
            # As numbers, the nodes 1.1 and 1.10 would be one value of the variable's column.
            if isinstance(value, Numeral) and any(
                node.name == value.text for node in scenario.topology.flattened.nodes
            ):
                shown[key] = value.text
        point["topology"] = self.topologies.setdefault(scenario.topology, len(self.topologies) + 1)
        # The default outputs need only the flows' kinds, and whether they are many.
        tcp = [flow for flow in scenario.flows if flow.protocol == "tcp"]
        kinds = {flow.transfers is None: flow for flow in tcp}.values()
        self._tcp += tcp if len(self._tcp) <= MAX_LISTED_FLOWS else kinds
        cost = _cost(scenario, self.engine)
        self.points.append(point)
        self.first_on.setdefault(scenario.switch_kind, number)
        self.facts[number] = Facts(
            variables, settings.compress, scenario.time_scale, settings.parallel, cost, emulable
        )
        self._digest.update(repr((point, settings.compress, self.builder.identity(scenario))).encode())

    def _settings(self, part: Data, scope: Scope) -> Settings:
        written = {key: value for key, value in part.items() if key in Settings.model_fields}
        if isinstance(network := written.get("topology"), dict):
            if id(network) not in self._fixed:
                self._fixed[id(network)] = None if "$" in repr(network) else _FixedNetwork(network)
            if fixed := self._fixed[id(network)]:
                return self._validate(scope.fill(written | {"topology": None}) | {"topology": fixed})
        return self._validate(scope.fill(written))

    def _validate(self, filled: Data) -> Settings:
        return self.builder.uncompress(validate_at(Settings, filled))

    def _refuse_idle_settings(self) -> None:
        run = sorted(self.builder.algorithms)
        for key, _ in self.experiment.settings:
            first, *rest = key.split(".")
            if (
                first == "parameters"
                and len(rest) > 1
                and rest[0] in {*registry.BUILT_IN, *registry.DAEMONS}.difference(run)
            ):
                raise InputError(f"--set {key}: no point runs {rest[0]}; {suggest(rest[0], run)}")

    def _rehearse(self) -> None:
        rows = [as_row(point, self.variables) for point in self.points]
        with closing(Database(rows, self._renames.tables(self.tables))) as data:
            try:
                rehearse(self.experiment.outputs, data)
            except Misplaced as fault:
                raise self.experiment.refusal(fault) from None

    def scenario(self, number: int) -> Scenario:
        """What the engine runs for a point. It is built on demand, to keep a large sweep out of memory."""
        point = self.points[number - 1]
        scope = Scope({**self.facts[number].variables, "repeat": point["repeat"], "seed": point["seed"]})
        return self.builder.build(self._settings(self.experiment.parts[point["part"]], scope), point["seed"])

    @property
    def switch_kind(self) -> str:
        """`switches`, unless no point uses them."""
        return self.switches if self.switches in self.first_on else next(iter(self.first_on))

    def batches(self, numbers: Sequence[int], jobs: int | None) -> Iterator[tuple[int, list[int]]]:
        """The points in groups, each with how many of them may run at once."""
        groups = defaultdict(list)
        for number in numbers:
            usual = self.facts[number].parallel if self.engine == "mininet" else len(os.sched_getaffinity(0))
            groups[jobs or usual].append(number)
        return iter(groups.items())

    @property
    def emulation_s(self) -> float:
        """About how long the plan takes on Mininet."""
        total = 0.0
        for width, numbers in self.batches([n for n, facts in self.facts.items() if facts.emulable], None):
            lanes = [0.0] * min(width, len(numbers))
            for number in numbers:
                lanes[lanes.index(min(lanes))] += self.facts[number].cost
            total += max(lanes)
        return total
