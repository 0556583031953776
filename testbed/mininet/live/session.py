"""All that the prompt and `emulate` can do to a running emulator."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from math import inf
from typing import Any, Self

from routebed.basics.errors import InputError, RunError
from routebed.basics.yaml_reader import validate_settings
from routebed.controllers.optical.network import Lightpath
from routebed.controllers.ttl import check_reach
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed.gmpls.spec import OpticalSpec
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.live.directory import Directory
from routebed.testbed.mininet.live.iperf import run_iperf
from routebed.testbed.mininet.readings import Iperf, LinkCounters, Verdict
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.testbed.scenario import Event, OnFibre, Reshape, Scenario, SetLink
from routebed.topologies.file import LinkFields, RoutedLinkFields
from routebed.topologies.hosts import parse_address, parse_mac
from routebed.topologies.model import UNSHAPED, Host, Link, Shape
from routebed.topologies.names import check_new_name

_ROUTES_S, _SIGNALLING_S = 20.0, 2.0
_ABOUT_LIGHTPATHS = "lightpaths", "set_up", "release", "holds"


def _poll(done: Callable[[], object], patience_s: float) -> bool:
    deadline_s = time.monotonic() + patience_s
    while not done():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.02)
    return True


class Session:
    """A thread of its own advances the emulator. Nodes are given by name, and links as lists of channels,
    which `find.channels` makes from names. The properties of a link have the keys of a topology file.
    """

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.network, self.graph = emulator, emulator.network, emulator.graph
        self.find = Directory(self.network)
        self._failures: list[Exception] = []
        self._ending = False

    @classmethod
    @contextmanager
    def start(cls, scenario: Scenario) -> Iterator[Self]:
        """Build the network inside a sandbox, and give it once its routes are in place."""
        with Emulator.start(scenario, RUN_FOLDER) as emulator:
            session = cls(emulator)
            (thread := threading.Thread(target=session._advance, daemon=True)).start()
            try:
                emulator.network.notes += session._await_routes()
                session.fidelity(reset=True, traffic_only=True)
                yield session
            finally:
                with emulator.loop.paused():
                    session._ending = True
                thread.join()

    def check(self) -> None:
        """Raise RunError, once, for each part of the network that has died."""
        if self._failures:
            raise RunError(f"the controller has stopped: {self._failures.pop()}")
        self.emulator.check()

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of the controller or, if it lacks it, of the optical layer.

        Beside those of `Controller`, each kind has its own.
        """
        owners = [each for each in (self.emulator.controller, self.emulator.optical) if hasattr(each, method)]
        if not owners:
            what, remedy = method, self.network.switches.inspection
            if method == "crash":
                what, remedy = (
                    "node to crash",
                    "start with a signalling method, such as hybrid, as the algorithm",
                )
            elif method in _ABOUT_LIGHTPATHS:
                what, remedy = "lightpaths", "start with an optical policy, or with hybrid as the algorithm"
            raise InputError(f"{self.emulator.scenario.control.title} has no {what}; {remedy}")
        with self.emulator.loop.paused():
            return getattr(owners[0], method)(*arguments)

    def set_links(self, channels: Sequence[int], up: bool) -> None:
        if fibres := self.find.fibres(channels):
            self._apply(*(OnFibre(0, SetLink(0, channel // 2, up)) for channel in fibres))
        else:
            self._apply(*(SetLink(0, channel // 2, up) for channel in channels))

    def change(self, channels: Sequence[int], given: Mapping[str, Any], one_way: bool) -> None:
        if (change := validate_settings(LinkFields, given)).duplex:
            raise InputError("`duplex` cannot change while the network runs; set it in the topology file")
        if not given:
            return
        both = [*channels, *(each ^ 1 for each in channels if not one_way)]
        if fibres := self.find.fibres(both):
            shapes = self.ask("fibre_shapes")
            self._apply(
                *(OnFibre(0, Reshape(0, channel, change.apply(shapes[channel]))) for channel in fibres)
            )
        else:
            self._apply(*(Reshape(0, channel, change.apply(self.shape(channel))) for channel in both))

    def shape(self, channel: int) -> Shape:
        return self.graph.channels[channel].shape

    def add_link(self, near: str, far: str, given: Mapping[str, Any], shape: Shape = Shape()) -> int:  # noqa: B008
        """Join two switches. Gives the channel from the first."""
        if len(ends := dict.fromkeys(map(self.find.switch, (near, far)))) < 2 or any(
            map(self.find.is_host, (near, far))
        ):
            raise InputError("name two different switches; a host keeps the one link that it has")
        fields = validate_settings(RoutedLinkFields, given)
        shape, (a, b) = fields.apply(shape), ends
        self._grow(Link(a, b, shape, shape, fields.cost or 1.0))
        return 2 * len(self.graph.topology.links) - 2

    def add_host(self, name: str, switch: str, given: Mapping[str, Any], shape: Shape = UNSHAPED) -> Host:
        """`given` may also have the host's `ip` and `mac`."""
        if not (name in self.network.net and not self.network.net[name].intfs):
            check_new_name(name, self.find.names())
        if self.find.is_host(switch):
            raise InputError(f"{switch} is a host; name a switch")
        own = dict(given)
        try:
            address, mac = (
                read(own.pop(key)) if key in own else ""
                for key, read in (("ip", parse_address), ("mac", parse_mac))
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        shape = validate_settings(LinkFields, own).apply(shape)
        self._grow(Host(name, self.find.switch(switch), address, mac, shape, shape))
        return self.graph.topology.hosts[-1]

    def link_counters(self, channels: Sequence[int]) -> LinkCounters:
        counters = self.emulator.observe().links
        names = "packets", "bytes", "control_packets", "queue_drops", "lost", "level"
        return LinkCounters(*(sum(getattr(counters[each], name) for each in channels) for name in names))

    def set_up_lightpath(self, source: str, destination: str) -> Lightpath:
        """Wait a little for the request's outcome. It may still be pending after that."""
        if len(ends := dict.fromkeys(map(self.find.switch, (source, destination)))) < 2:
            raise InputError("a lightpath joins two different hosts; name them, like `setup h1 h2`")
        number = self.ask("set_up", *ends)
        _poll(lambda: self.ask("lightpaths", number)[0].state != "pending", _SIGNALLING_S)
        found: Lightpath = self.ask("lightpaths", number)[0]
        return found

    def release_lightpath(self, number: int) -> None:
        """Wait a little for the nodes and their OXCs to let go of it."""
        self.ask("release", number)
        _poll(lambda: not self.ask("holds", number), _SIGNALLING_S)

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
        result = self.emulator.fidelity.judge_live(traffic_only)
        if reset:
            self.emulator.fidelity = Fidelity(self.network)
        return Verdict(not result.degraded, result.degraded, result.engine)

    def _advance(self) -> None:
        layer = self.emulator.scenario.optical
        try:
            with watch_hooks(layer.policy) if isinstance(layer, OpticalSpec) else nullcontext():
                self.emulator.advance(inf, lambda: self._ending)
        except Exception as error:
            self._failures.append(error)

    def _apply(self, *events: Event) -> None:
        with self.emulator.loop.paused():
            for event in events:
                self.emulator.apply(event)

    def _grow(self, part: Host | Link) -> None:
        with self.emulator.loop.paused():
            self.emulator.grow(part)
        self._await_routes()

    def _await_routes(self) -> list[str]:
        """Some algorithms learn their routes from messages. Gives notes on the routes that are lacking."""
        notes, topology = [], self.graph.topology
        patience_s = inf if self.emulator.scenario.control.starts_converged else _ROUTES_S
        if not _poll(lambda: self.ask("ready"), patience_s):
            notes.append(f"after {_ROUTES_S:g} s some nodes still lack routes; their entries show which")
        try:
            check_reach(topology, itertools.combinations({host.switch for host in topology.all_hosts}, 2))
        except InputError as error:
            notes.append(str(error))
        return notes
