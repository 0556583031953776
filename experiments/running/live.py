"""`routebed.emulate`: a live network for scripts and tests."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import validate_settings
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.ryu_apps import method_name
from routebed.experiments.running.scenarios import Builder, with_parameters
from routebed.experiments.spec.lightpaths import HOSTS_AS_NODES, METHODS
from routebed.experiments.spec.optical import OpticalSection
from routebed.experiments.spec.overrides import nest
from routebed.experiments.spec.settings import validate_at
from routebed.experiments.spec.variables import Misplaced
from routebed.testbed.control import Control
from routebed.testbed.controls import Gmpls, Routing, RoutingDaemon, Ryu, kind_of
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.live.handles import LiveNetwork
from routebed.testbed.mininet.live.remote import Remote
from routebed.testbed.mininet.live.server import serve
from routebed.testbed.mininet.sandbox.launch import Sandbox
from routebed.testbed.scenario import Backend, Scenario, SwitchesName, check_switches
from routebed.topologies.load import load_topology
from routebed.topologies.model import Topology
from routebed.topologies.parts import check_connected

if TYPE_CHECKING:
    from mininet.topo import Topo

_CONTROL_LAYERS = {"nrei": "routebed.controllers.algorithms.probe_layout:Probe"}


def live_scenario(
    topology: Topology,
    name: str,
    parameters: Mapping[str, Any],
    flag: str,
    optical: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Scenario:
    """A network under the control of that name. `flag` is how the user gave the parameters."""
    if optical is None:
        return _plain_scenario(topology, name, parameters, flag, **settings)
    if name in METHODS:
        raise InputError(f"an optical policy goes with a routing algorithm; write {name} as its `method`")
    scenario = _plain_scenario(topology, name, parameters, flag, **settings)
    check_connected(topology, topology.name)
    builder = Builder(lambda file: Path(), "mininet", scenario.links, (), scenario.switches)
    try:
        section = validate_at(OpticalSection, nest(optical), ("optical",))
        layer = builder.optical_layer(section, topology, scenario.control)
    except Misplaced as fault:
        raise InputError(f"{'.'.join(map(str, fault.place))}: {fault}") from None
    network = replace(layer.design.topology, notes=(*topology.notes, *builder.inputs.notes))
    return replace(scenario, topology=network, optical=layer)


def _plain_scenario(
    topology: Topology, name: str, parameters: Mapping[str, Any], flag: str, **settings: Any
) -> Scenario:
    if name == "instant":
        raise InputError(f"`instant` sends no packets, so it is only simulated; use {', '.join(METHODS)}")
    if name in METHODS:
        given = nest({**parameters, "method": name})
        control = Gmpls(signalling=validate_settings(Signalling, given, flag))
        notes = (*topology.notes, HOSTS_AS_NODES) if topology.hosts else topology.notes
        control.check(
            scenario := Scenario(
                topology=replace(topology.flattened, notes=notes), control=control, **settings
            )
        )
        return scenario
    if (kind := kind_of(name)) is Ryu:
        if parameters:
            raise InputError(f"{flag} {next(iter(parameters))}: a Ryu app has no parameters; give it options")
        return Scenario(topology=topology, control=Ryu.find(name), **settings)
    spec: Routing | RoutingDaemon = RoutingDaemon.read(name) if kind is RoutingDaemon else Routing.find(name)
    try:
        method: Control = with_parameters(spec, parameters, name)
    except Misplaced as fault:
        place = f"{flag} {'.'.join(map(str, fault.place))}".rstrip()
        raise InputError(f"{place}: {fault}") from None
    network = replace(topology, notes=(*topology.notes, *method.review(topology)))
    return Scenario(topology=network, control=method, **settings)


@contextmanager
def emulate(
    topology: str | os.PathLike[str] | Topology | Topo,
    algorithm: str | os.PathLike[str] = "static",
    *,
    parameters: Mapping[str, Any] | None = None,
    links: Backend = "auto",
    switches: SwitchesName = "ovs",
    seed: int = 1,
    ryu_app: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    ryu_options: Sequence[str] = (),
    optical: str | os.PathLike[str] | Mapping[str, Any] | None = None,
) -> Iterator[LiveNetwork]:
    """A running network with its routes in place. Nothing of it outlives the block, or the caller."""
    name = os.fspath(algorithm)
    if links not in get_args(Backend):
        raise InputError(f"there are no links {links!r}; use one of {', '.join(get_args(Backend))}")
    check_switches(switches)
    if ryu_app and (name != "static" or parameters):
        raise InputError("a Ryu app does the routing itself; leave out the algorithm and its parameters")
    network = topology if isinstance(topology, Topology) else load_topology(topology)
    given = ryu_app or ()
    apps = [given] if isinstance(given, str | os.PathLike) else given
    options = [ryu_options] if isinstance(ryu_options, str) else ryu_options
    name = method_name(apps, options) or name
    section = {"policy": os.fspath(optical)} if isinstance(optical, str | os.PathLike) else optical
    scenario = live_scenario(
        network, name, parameters or {}, "the parameter", section, links=links, switches=switches, seed=seed
    )
    notes = doctor.prepare(scenario)
    with Sandbox(partial(serve, scenario)) as sandbox:
        notes += sandbox.await_result()
        remote = Remote(sandbox.channel)
        try:
            yield LiveNetwork(remote, scenario.topology, notes, _CONTROL_LAYERS.get(name))
            remote("check")  # A test must not pass on a network whose controller has died.
        finally:
            sandbox.hang_up()
            remote.reader.join()
