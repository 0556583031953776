"""The optical layer under a packet network, the same on every engine.

A policy's orders become GMPLS requests. What those light, and what cuts darken, changes the IP links.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from routebed.basics.errors import InputError, RunError
from routebed.controllers.api import Counters
from routebed.controllers.lightpath.node import Action, LinkChanged, Switched
from routebed.controllers.lightpath.signaller import Changed, Request
from routebed.controllers.optical.api import Light, Release
from routebed.controllers.optical.network import Lightpath
from routebed.controllers.optical.runtime import PolicyRuntime
from routebed.controllers.paths import Path
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed.control import Controller
from routebed.testbed.counters import node_counters
from routebed.testbed.gmpls.bundles import Bundles
from routebed.testbed.gmpls.history import History
from routebed.testbed.gmpls.plane import ControlPlane
from routebed.testbed.gmpls.spec import OpticalSpec
from routebed.testbed.result import Result
from routebed.testbed.scenario import Reshape, SetLink
from routebed.topologies.model import Shape

_PATIENCE_S = 60.0


@dataclass(eq=False)
class _Order:
    """A lightpath that is pending or up."""

    lightpath: Lightpath
    request: Request
    source: int
    time_s: float


class OpticalLayer(Controller):
    """Until `begin` the IP links stay as they were planned, while their lightpaths are set up."""

    def __init__(self, plane: ControlPlane, spec: OpticalSpec) -> None:
        self.plane, self._spec, self._engine = plane, spec, plane.engine
        self._design, engine = spec.design, plane.engine
        engine.graph.down |= {index for index, link in enumerate(spec.design.links) if not link.lightpaths}
        if not engine.scenario.is_live:  # A live network advances in another thread, which is watched there.
            engine.closing.enter_context(watch_hooks(spec.policy))
        self.runtime = PolicyRuntime(
            spec.design, plane.routes, spec.policy, engine.scenario.seed, engine.timers, self
        )
        self.bundles = Bundles(spec.design, self._on_light)
        self._history = History(spec.design, self._time_s)
        self._orders: dict[int, _Order] = {}
        self._down: set[int] = set()  # the fibres that LMP has lost at either end
        self._has_begun = False
        plane.on_gate = self.bundles.move_gate
        plane.watchers.append(self._watch)

    def attach(self) -> None:
        engine, known = self._engine, self.runtime.network.lightpaths
        self.plane.start()
        self.runtime.light_planned()
        planned, deadline_s = len(known), engine.now() + self._spec.set_up_s + _PATIENCE_S
        while any(each.state == "pending" for each in known.values()) and engine.now() < deadline_s:
            engine.advance(engine.now() + 0.02)
        if dark := planned - sum(each.state == "up" for each in known.values()):
            raise RunError(
                f"{dark} of the {planned} planned lightpaths could not be set up; use an idle machine"
            )

    def begin(self) -> None:
        engine, origin_s = self._engine, self._engine.origin_s
        self._has_begun = True
        for fibre in range(len(self._design.fibres.links)):
            self._shape_control_link(fibre)
            self._history.fibre(fibre, True)
        for order in self._orders.values():
            self._history.lightpath(order.lightpath)
        for link in range(len(self._design.links)):
            self._shape_link(link)
        self.plane.measure(origin_s + engine.scenario.warmup_s, origin_s + engine.scenario.duration_s)
        self.runtime.start(origin_s)

    def on_fibre(self, change: SetLink | Reshape) -> None:
        engine = self._engine
        if isinstance(change, Reshape):
            self.bundles.shapes[change.channel] = change.shape
            self._shape_control_link(change.channel // 2)
            for link in range(len(self._design.links)):
                self._shape_link(link)
        elif change.up == (change.link in self.bundles.cut):
            engine.apply(SetLink(0, engine.graph.first_control + change.link, change.up))
            self._history.fibre(change.link, change.up)
            self.bundles.set_fibre(change.link, change.up)
            detect = partial(self._detect, change.link)
            engine.timers.set(engine.now() + self._spec.detection_s, detect, (self, change.link))

    def finish(self, result: Result) -> None:
        self.plane.judge()
        result.tables |= {**self._history.tables, "messages": self.plane.messages}

    # For the prompt and `emulate`.

    def describe(self, node: int) -> str:
        return self.plane.describe(node)

    def describe_link(self, link: int) -> list[str]:
        own = (self._orders[number].lightpath for number in self.bundles.carriers(link))
        return [
            f"lightpath {one.number}: {'-'.join(one.route)} on wavelength {one.wavelength}" for one in own
        ]

    def fibre_shapes(self) -> list[Shape]:
        return self.bundles.shapes

    def lightpaths(self, number: int | None = None) -> list[Lightpath]:
        """The one with that number, or else those that are up or pending."""
        known = self.runtime.network.lightpaths
        return [known.get(number) or self._history.latest[number]] if number else [*known.values()]

    def set_up(self, source: int, destination: int) -> int:
        for index, link in enumerate(self._design.links):
            if {link.a, link.b} == {source, destination}:
                return self._order_by_hand(Light(index), "release one of its lightpaths")
        ends = " and ".join(map(self.plane.name, (source, destination)))
        raise InputError(f"{ends} have no IP link to light; start with a larger optical.reach")

    def release(self, number: int) -> None:
        self._order_by_hand(Release(number), "`lightpaths` lists their numbers")

    def holds(self, number: int) -> bool:
        return number in self._orders or self.plane.holds(number)

    def _order_by_hand(self, order: Light | Release, remedy: str) -> int:
        if refusal := self.runtime.refusal(order):
            raise InputError(f"{refusal}; {remedy}")
        return self.runtime.order(self._engine.now(), order)

    # What the policy's runtime asks of the nodes.

    def set_up_lightpath(self, lightpath: Lightpath, paths: Sequence[Path]) -> None:
        link, now = self._design.links[lightpath.link], self._engine.now()
        # A fibre may have been cut while the order was on its way.
        paths = [path for path in paths if self._down.isdisjoint(channel // 2 for channel in path)]
        request = Request(
            lightpath.number, link.b, tuple(map(self.plane.routes.hops, paths)), lightpath.wavelength
        )
        self._orders[request.number] = order = _Order(lightpath, request, link.a, now)
        self._report(order, "pending")
        if paths:
            self.plane.nodes[link.a].signaller.request(now, request)
            self.plane.flush(link.a)
        else:
            self._end(order, "blocked")

    def release_lightpath(self, number: int) -> None:
        if order := self._orders.get(number):
            self._end(order, "released")
            self._tear_down(order)

    def read_counters(self) -> tuple[Counters, ...]:
        links, ports, time_s = self._engine.observe().links, self._design.topology.ports, self._time_s()
        return tuple(
            node_counters(
                node,
                time_s,
                {n: links[port.channel] for n, port in own.items()},
                self._engine.host_bytes,
                len(ports),
            )
            for node, own in enumerate(ports)
        )

    # What the nodes and the light do.

    def _detect(self, fibre: int, now: float) -> None:
        for port in self._design.fibres.channels[2 * fibre : 2 * fibre + 2]:
            self.plane.nodes[port.node].on_light(now, port.number, fibre not in self.bundles.cut)
            self.plane.flush(port.node)

    def _watch(self, now: float, node: int, action: Action) -> None:
        if isinstance(action, LinkChanged):
            self._on_lmp(now, self._design.fibres.ports[node][action.port].link)
        elif isinstance(action, Switched):
            self._confirm(action.key[1])
        elif isinstance(action, Changed) and (order := self._orders.get(action.request.number)):
            request = order.request
            if request.state != "up":
                self._end(order, request.state)
            elif request.wavelength is not None:
                link, is_standby = order.lightpath.link, order.lightpath.replaces in self._orders
                self.bundles.add(request.number, link, self._path(order), request.wavelength, is_standby)

    def _on_lmp(self, now: float, fibre: int) -> None:
        """The policy knows every route, so it need not wait until a cut's news has reached each sender."""
        ends = self._design.fibres.channels[2 * fibre : 2 * fibre + 2]
        up = all(self.plane.nodes[port.node].lmp[port.number].up for port in ends)
        if up != (fibre in self._down):
            return
        self._down ^= {fibre}
        self.runtime.on_fibre(now, fibre, up)
        for order in [] if up else list(self._orders.values()):
            if any(channel // 2 == fibre for channel in self._path(order)):
                self._end(order, "lost")
                self.plane.at(now + 2 * self.runtime.delay_s, self._tear_down, order)

    def _on_light(self, number: int) -> None:
        self._shape_link(self._orders[number].lightpath.link)
        self._confirm(number)

    def _confirm(self, number: int) -> None:
        """A lightpath is up once it is lit and every OXC has answered.

        Until then its light may pass by the old gate of another, which is about to shut.
        """
        order = self._orders.get(number)
        if not (order and order.lightpath.state == "pending" and self.bundles.is_lit(number)):
            return
        if not any(node.is_switching((order.source, number)) for node in self.plane.nodes):
            if order.lightpath.replaces is not None:
                self.release_lightpath(order.lightpath.replaces)
            self._report(order, "up")

    def _end(self, order: _Order, state: str) -> None:
        number = order.lightpath.number
        del self._orders[number]
        self.bundles.remove(number)
        for heir in self._orders.values():
            if heir.lightpath.replaces == number:
                self.bundles.take_over(heir.lightpath.number)
        self._report(order, state)
        self._shape_link(order.lightpath.link)

    def _tear_down(self, order: _Order) -> None:
        self.plane.nodes[order.source].signaller.release(order.request.number)
        self.plane.flush(order.source)

    def _path(self, order: _Order) -> Path:
        return (
            self.plane.routes.path(order.request.last.route) if order.request.last else order.lightpath.path
        )

    def _report(self, order: _Order, state: str) -> None:
        request, path, now = order.request, self._path(order), self._engine.now()
        order.lightpath = replace(
            order.lightpath,
            state=state,
            path=path,
            route=self.plane.routes.names(path) if path else (),
            wavelength=request.only if request.wavelength is None else request.wavelength,
            setup_s=now - order.time_s if state == "up" else order.lightpath.setup_s,
            attempts=request.attempts,
        )
        if self._has_begun:
            self._history.lightpath(order.lightpath)
        if state != "pending":
            self.runtime.on_lightpath(now, order.lightpath)

    def _shape_link(self, link: int) -> None:
        if not self._has_begun:
            return
        engine, shapes = self._engine, self.bundles.link_shapes(link)
        for channel, shape in enumerate(shapes, 2 * link):
            if shape != engine.graph.channels[channel].shape:
                engine.apply(event := Reshape(self._time_s(), channel, shape))
                if not engine.scenario.is_live:
                    engine.meter.offered.note(event)
        engine.apply(SetLink(0, link, bool(shapes)))
        self._history.link(link, len(self.bundles.carriers(link)), shapes)

    def _shape_control_link(self, fibre: int) -> None:
        forward, reverse = self.bundles.shapes[2 * fibre : 2 * fibre + 2]
        shape = self._spec.gmpls.control_shape(
            replace(self._design.fibres.links[fibre], forward=forward, reverse=reverse)
        )
        for port in self._design.fibres.channels[2 * fibre : 2 * fibre + 2]:
            self._engine.apply(Reshape(0, self.plane.control_channel(port), shape))

    def _time_s(self) -> float:
        return max(self._engine.now() - self._engine.origin_s, 0)
