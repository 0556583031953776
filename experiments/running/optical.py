"""Lays an experiment's IP links over its topology, whose links are then fibres."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from routebed.basics.errors import InputError
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.optical.design import MOST_LINKS, IpLink, lay_out, with_bypasses
from routebed.controllers.optical.registry import PolicySpec
from routebed.experiments.running.inputs import place_errors_at
from routebed.experiments.spec.lightpaths import path_through
from routebed.experiments.spec.optical import IpLinkEntry, OpticalSection
from routebed.testbed.controls import Optical
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.scenario import Event, Follow, OnFibre, Reshape, SetLink
from routebed.topologies.model import Topology

NO_BYPASSES = (
    "the policy lights no bypasses under a Ryu app, or under an algorithm that does not react to its ports"
)


def plan_layer(section: OpticalSection, fibres: Topology, policy: PolicySpec, has_bypasses: bool) -> Optical:
    """`has_bypasses` holds unless `reach` is given. Raises Misplaced, with a place under `optical`."""
    routes, links = Routes(fibres, section.signalling(1)), []
    for index, entry in enumerate(section.links[: MOST_LINKS + 1]):
        with place_errors_at("optical", "links", index):
            links.append(_ip_link(entry, routes, section.lightpaths))
    if not section.links:
        links = [
            IpLink(each.a, each.b, (2 * at,), section.lightpaths) for at, each in enumerate(fibres.links)
        ]
    with place_errors_at("optical", "transceivers"):
        given = section.transceivers
        if isinstance(given, int):
            transceivers = dict.fromkeys(range(len(fibres.nodes)), given)
        else:
            transceivers = {fibres.index(name): count for name, count in (given or {}).items()}
    with place_errors_at("optical"):
        if not 0 < len(links) <= MOST_LINKS:
            raise InputError(f"there must be 1 to {MOST_LINKS:,} IP links; change the topology or `links`")
        design = lay_out(fibres, links, section.wavelengths, transceivers)
        gmpls = LightpathSpec(
            signalling=section.signalling(design.wavelengths), control_loss=section.control_loss
        )
        gmpls.check_network(routes, (link.home for link in links))
        if section.reach or (has_bypasses and section.reach is None):
            design = with_bypasses(design, routes, section.reach)
    return Optical(design=design, policy=policy, gmpls=gmpls, detection_s=section.detection)


def _ip_link(entry: IpLinkEntry, routes: Routes, usual: int) -> IpLink:
    a, b = map(routes.topology.index, entry.ends)
    if a == b:
        raise InputError("an IP link has the same node at both ends; give two different nodes")
    names = [entry.ends[0], *(entry.via or ()), entry.ends[1]]
    home = routes.cheapest(a)[b] if entry.via is None else path_through(routes.topology, names)
    count = len(entry.wavelengths) or (usual if entry.lightpaths is None else entry.lightpaths)
    return IpLink(a, b, home, count, tuple(entry.wavelengths), entry.cost)


def on_fibres(events: Iterable[Event], layer: Optical) -> Iterator[Event]:
    """The topology's events as they are in the IP network, where the hosts' links have other indexes."""
    fibres = len(layer.design.fibres.links)
    shift = len(layer.design.links) - fibres
    for event in events:
        if isinstance(event, SetLink):
            yield (
                OnFibre(event.at_s, event) if event.link < fibres else replace(event, link=event.link + shift)
            )
        elif not isinstance(event, Reshape | Follow):
            yield event
        elif event.channel >= 2 * fibres:
            yield replace(event, channel=event.channel + 2 * shift)
        elif isinstance(event, Reshape):
            yield OnFibre(event.at_s, event)
        else:
            raise InputError("a fibre cannot follow a Mahimahi trace; give a table of rates")
