"""Runs an optical policy, with the control delay in each direction, for any engine."""

import random
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import count
from typing import Protocol

from routebed.controllers.api import Counters, ReadCounters, SetTimer
from routebed.controllers.failure import explain_failures
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.optical.api import Light, OpticalActions, Release
from routebed.controllers.optical.design import Design
from routebed.controllers.optical.network import Lightpath, OpticalNetwork
from routebed.controllers.optical.registry import PolicySpec
from routebed.controllers.paths import Path
from routebed.controllers.timers import Timers

_LEAST_WAIT_S = 1e-4
"""No order, news or timer is quicker, so time passes however a policy answers itself."""


class Nodes(Protocol):
    """What carries a policy's orders out."""

    def set_up_lightpath(self, lightpath: Lightpath, paths: Sequence[Path]) -> None: ...

    def release_lightpath(self, number: int) -> None: ...

    def read_counters(self) -> tuple[Counters, ...]: ...


class PolicyRuntime:
    """Its `now` is the engine's clock, and the policy's counts from `start`.

    Before that, news reaches `network` at once and no hook hears it.
    """

    def __init__(
        self, design: Design, routes: Routes, spec: PolicySpec, seed: int, timers: Timers, nodes: Nodes
    ) -> None:
        self.network, params = OpticalNetwork(design, routes), spec.parameters()
        with explain_failures():
            self._policy = spec.load()(self.network, params, random.Random(f"{seed}/policy"))
        self.delay_s = max(self._policy.params.control_delay, _LEAST_WAIT_S)
        self._timers, self._nodes, self._numbers = timers, nodes, count(1)
        self._origin_s: float | None = None

    def light_planned(self) -> None:
        for index, link in enumerate(self.network.links):
            for wavelength in link.wavelengths:
                self._nodes.set_up_lightpath(self._enter(Light(index, link.home, wavelength)), [link.home])

    def start(self, origin_s: float) -> None:
        self._origin_s = origin_s
        self._timers.set(origin_s, partial(self._call, self._policy.on_start, ()))

    def on_fibre(self, now: float, fibre: int, up: bool) -> None:
        def hear(then: float) -> None:
            self.network.cut = self.network.cut - {fibre} if up else self.network.cut | {fibre}
            self._call(self._policy.on_fibre, (fibre, up), then)

        self._after_delay(now, hear)

    def on_lightpath(self, now: float, lightpath: Lightpath) -> None:
        def hear(then: float) -> None:
            known = self.network.lightpaths
            if lightpath.number not in known:  # The policy has released it meanwhile.
                return
            if lightpath.state == "up":
                known[lightpath.number] = lightpath
            else:
                del known[lightpath.number]
            if lightpath.state != "released":
                self._call(self._policy.on_lightpath, (lightpath,), then)

        self._after_delay(now, hear)

    def refusal(self, order: Light | Release) -> str:
        """Why an order cannot be given, or nothing."""
        network = self.network
        if isinstance(order, Release):
            return (
                "" if order.lightpath in network.lightpaths else f"there is no lightpath {order.lightpath!r}"
            )
        if order.link not in range(len(network.links)):
            return f"there is no IP link {order.link!r}"
        link = network.links[order.link]
        if order.path is not None and not self._leads(order.path, link.a, link.b):
            return "the path does not lead from the link's first end to its second, or it has a loop"
        if order.wavelength is not None and order.wavelength not in range(network.wavelengths):
            return f"wavelengths run from 0 to {network.wavelengths - 1}"
        if order.replaces is None:
            full = [network.fibres.nodes[end].name for end in (link.a, link.b) if not network.spare(end)]
            return f"the node {full[0]} has no spare transceiver" if full else ""
        if order.replaces not in (each.number for each in network.on(order.link)):
            return f"this IP link has no lightpath {order.replaces!r}"
        if any(each.replaces == order.replaces for each in network.lightpaths.values()):
            return f"lightpath {order.replaces} is being replaced already"
        return ""

    def order(self, now: float, order: Light | Release) -> int:
        """Send off an order for which there is no `refusal`. Gives its lightpath's number."""
        if isinstance(order, Release):
            del self.network.lightpaths[order.lightpath]
            self._after_delay(now, lambda then: self._nodes.release_lightpath(order.lightpath))
            return order.lightpath
        paths = self.network.routes(order.link) if order.path is None else [tuple(order.path)]
        lightpath = self._enter(order)
        self._after_delay(now, lambda then: self._nodes.set_up_lightpath(lightpath, paths))
        return lightpath.number

    def _enter(self, order: Light) -> Lightpath:
        link, nodes, number = self.network.links[order.link], self.network.fibres.nodes, next(self._numbers)
        self.network.lightpaths[number] = lightpath = Lightpath(
            number,
            nodes[link.a].name,
            nodes[link.b].name,
            "pending",
            wavelength=order.wavelength,
            link=order.link,
            path=tuple(order.path or ()),
            replaces=order.replaces,
        )
        return lightpath

    def _leads(self, path: Path, source: int, destination: int) -> bool:
        channels = self.network.fibres.channels
        if not path or not all(channel in range(len(channels)) for channel in path):
            return False
        nodes = [source, *(channels[channel].neighbour for channel in path)]
        is_joined = all(channels[channel].node == node for channel, node in zip(path, nodes, strict=False))
        return is_joined and nodes[-1] == destination and len(set(nodes)) == len(nodes)

    def _after_delay(self, now: float, call: Callable[[float], None]) -> None:
        if self._origin_s is None:
            call(now)
        else:
            self._timers.set(now + self.delay_s, call)

    def _call(self, hook: Callable[..., OpticalActions], arguments: tuple[object, ...], now: float) -> None:
        if self._origin_s is None:
            return
        with explain_failures():
            for action in hook(now - self._origin_s, *arguments) or ():
                if isinstance(action, Light | Release):
                    if refusal := self.refusal(action):
                        raise ValueError(f"{action}: {refusal}")
                    self.order(now, action)
                elif isinstance(action, SetTimer):
                    self._set_timer(now, action.name, action.delay_s)
                elif isinstance(action, ReadCounters):
                    self._after_delay(now, self._read_counters)
                else:
                    raise TypeError(
                        f"{action!r} is no optical action: yield Light, Release, SetTimer or ReadCounters"
                    )

    def _set_timer(self, now: float, name: Hashable, delay_s: float) -> None:
        if not delay_s >= 0:
            raise ValueError(f"the timer {name!r} needs a delay of 0 or more")
        ring = partial(self._call, self._policy.on_timer, (name,))
        self._timers.set(now + max(delay_s, _LEAST_WAIT_S), ring, (self, name))

    def _read_counters(self, now: float) -> None:
        self._after_delay(now, partial(self._call, self._policy.on_counters, (self._nodes.read_counters(),)))
