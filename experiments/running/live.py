"""`routebed.emulate`: a live network for scripts and tests."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

from routebed.basics.errors import InputError
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import PREFIX, RyuApps, method_name
from routebed.experiments.running.setups import with_parameters
from routebed.experiments.spec.lightpaths import METHODS
from routebed.experiments.spec.variables import Misplaced
from routebed.testbed.mininet.live.handles import LiveNetwork
from routebed.testbed.mininet.live.remote import Remote
from routebed.testbed.mininet.live.server import serve
from routebed.testbed.mininet.live.session import Wanted
from routebed.testbed.mininet.sandbox.launch import Sandbox
from routebed.testbed.scenario import Backend, Switches, check_switches
from routebed.topologies.load import load_topology
from routebed.topologies.model import Topology

if TYPE_CHECKING:
    from mininet.topo import Topo

_CONTROL_LAYERS = {"nrei": "routebed.controllers.algorithms.probe_layout:Probe"}


def choose_control(name: str, parameters: Mapping[str, Any], flag: str) -> AlgorithmSpec | RyuApps:
    """`flag` is how the user gave the parameters, for the message about a wrong one."""
    if name.startswith(PREFIX):
        if parameters:
            raise InputError(f"{flag} {next(iter(parameters))}: a Ryu app has no parameters; give it options")
        return RyuApps.find(name)
    try:
        return with_parameters(AlgorithmSpec.find(name), parameters, name)
    except Misplaced as fault:
        raise InputError(f"{flag} {'.'.join(map(str, fault.place))}: {fault}") from None


@contextmanager
def emulate(
    topology: str | os.PathLike[str] | Topology | Topo,
    algorithm: str | os.PathLike[str] = "static",
    *,
    parameters: Mapping[str, Any] | None = None,
    links: Backend = "auto",
    switches: Switches = "ovs",
    seed: int = 1,
    ryu_app: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    ryu_options: Sequence[str] = (),
) -> Iterator[LiveNetwork]:
    """A running network with its routes in place. Nothing of it outlives the block, or the caller."""
    name = os.fspath(algorithm)
    if links not in get_args(Backend):
        raise InputError(f"there are no links {links!r}; use one of {', '.join(get_args(Backend))}")
    check_switches(switches)
    if ryu_app and (name != "static" or parameters):
        raise InputError("a Ryu app does the routing itself; leave out the algorithm and its parameters")
    if name in METHODS:
        raise InputError(f"{name} sets up lightpaths, which emulate does not; use `routebed shell`")
    network = topology if isinstance(topology, Topology) else load_topology(topology)
    given = ryu_app or ()
    apps = [given] if isinstance(given, str | os.PathLike) else given
    options = [ryu_options] if isinstance(ryu_options, str) else ryu_options
    control = choose_control(method_name(apps, options) or name, parameters or {}, "the parameter")
    wanted = Wanted(network, control, links, seed, switches)
    notes = wanted.check()
    with Sandbox(partial(serve, wanted)) as sandbox:
        notes += sandbox.await_result()
        remote = Remote(sandbox.channel)
        try:
            yield LiveNetwork(remote, network, notes, _CONTROL_LAYERS.get(name), isinstance(control, RyuApps))
            remote("session.check")  # A test must not pass on a network whose controller has died.
        finally:
            sandbox.hang_up()
            remote.reader.join()
