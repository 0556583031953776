"""A running network with its controller, and all that can be done to it."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from routebed.basics.errors import InputError, RunError
from routebed.basics.yaml_reader import explain
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import RyuApps
from routebed.controllers.ttl import check_reach
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.control.algorithm import Controller
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.live import entries
from routebed.testbed.mininet.live.directory import Directory
from routebed.testbed.mininet.live.iperf import run_iperf
from routebed.testbed.mininet.live.readings import Iperf, LinkCounters, Verdict
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.ryu.host import RyuHost, prepare
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.scenario import Backend, Scenario, Switches
from routebed.topologies.file import LinkFields
from routebed.topologies.model import Shape, Topology

_SETTLE_S = 20.0


@dataclass(frozen=True)
class Wanted:
    """A live network to make. `control` is an algorithm, or Ryu apps."""

    topology: Topology
    control: AlgorithmSpec | RyuApps
    links: Backend = "auto"
    seed: int = 1
    switches: Switches = "ovs"

    @property
    def scenario(self) -> Scenario:
        return Scenario(
            topology=self.topology,
            algorithm=self.control,
            duration_s=math.inf,
            seed=self.seed,
            links=self.links,
            switches=self.switches,
        )

    def check(self) -> list[str]:
        """Outside the sandbox, refuse what could not start in it. Gives notes on what stands in."""
        doctor.require_for(self.scenario)
        return prepare(self.control) if isinstance(self.control, RyuApps) else []


@contextmanager
def start_session(wanted: Wanted) -> Iterator[Session]:
    """Build the network inside a sandbox, and give it once its routes are in place."""
    scenario = wanted.scenario
    control: Controller | RyuHost
    if isinstance(wanted.control, RyuApps):
        control = RyuHost(wanted.control)
        network = Network(scenario, RUN_FOLDER, arp=True)
    else:
        control = Controller(scenario)
        network = Network(scenario, RUN_FOLDER, levels=control.levels, mail=control.mail)
    with network:
        control.attach(network)
        if isinstance(control, Controller):
            control.begin(time.monotonic())
            network.notes += _await_routes(control) + _reach_notes(wanted.topology)
        priority.set_nice(priority.MEASURING)
        yield Session(network, control)


def _await_routes(controller: Controller) -> list[str]:
    """Wait until connected nodes have routes to each other, which some algorithms learn from messages."""
    deadline_s = time.monotonic() + _SETTLE_S
    while not controller.query(entries.has_routes):
        if time.monotonic() > deadline_s:
            return [f"after {_SETTLE_S:g} s some nodes still lack routes; their entries show which"]
        time.sleep(0.05)
    return []


def _reach_notes(topology: Topology) -> list[str]:
    try:
        check_reach(topology, itertools.combinations({host.switch for host in topology.all_hosts}, 2))
    except InputError as error:
        return [str(error)]
    return []


class Session:
    """Links are given as lists of channels, which `find.channels` makes from names."""

    def __init__(self, network: Network, control: Controller | RyuHost | None = None) -> None:
        self.network = network
        self.find = Directory(network)
        self.control = control
        self._fidelity = Fidelity(network)

    def check(self) -> None:
        """Raise RunError, once, for each part of the network that has died."""
        try:
            if self.control:
                self.control.check()
        except (InputError, RunError):
            if isinstance(self.control, Controller):
                self.control = None
            raise
        self.network.daemons.check()

    def ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        """The answer to one of the questions in `entries`."""
        if not isinstance(self.control, Controller):
            kind, why = (
                (InputError, "a Ryu app has no entries")
                if self.control
                else (RunError, "the controller is gone")
            )
            way = "`ovs-ofctl dump-flows` on a switch shows what it holds"
            raise kind(f"{why}; {'a trace shows where packets go' if self.network.native else way}")
        return self.control.query(question, *arguments)

    def set_links(self, channels: Sequence[int], up: bool) -> None:
        for channel in channels:
            self.network.set_link(channel // 2, up)

    def change(self, channels: Sequence[int], given: Mapping[str, Any], one_way: bool) -> None:
        """`given` has the keys of a link in a topology file."""
        try:
            change = LinkFields.model_validate(given)
        except ValidationError as error:
            place, cause = explain(error, LinkFields, given)
            raise InputError(f"{'.'.join(map(str, place))}: {cause}") from None
        if change.duplex:
            raise InputError("`duplex` cannot change while the network runs; set it in the topology file")
        for channel in [*channels, *(each ^ 1 for each in channels if not one_way)]:
            self.network.reshape(channel, change.apply(self.network.shapes[channel]))

    def shape(self, channel: int) -> Shape:
        return self.network.shapes[channel]

    def link_counters(self, channels: Sequence[int]) -> LinkCounters:
        counters = self.network.links.counters()
        names = "packets", "bytes", "control_packets", "queue_drops", "lost", "level"
        return LinkCounters(*(sum(getattr(counters[each], name) for each in channels) for name in names))

    def iperf(
        self,
        client: str,
        server: str,
        udp: bool,
        seconds: int,
        options: Sequence[str],
        show: Callable[[str], object] = len,
    ) -> Iperf:
        hosts = self.find.host(client), self.find.host(server)
        if hosts[0] is hosts[1]:
            raise InputError("iperf needs two different hosts; name them")
        return run_iperf(hosts, udp, seconds, options, show)

    def fidelity(self, reset: bool = False, traffic_only: bool = False) -> Verdict:
        """Judge the time since the start, or since the last `reset`."""
        result = self._fidelity.judge_live(traffic_only)
        if reset:
            self._fidelity = Fidelity(self.network)
        return Verdict(not result.degraded, result.degraded, result.engine)
