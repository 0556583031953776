"""The IP links that are laid over the fibres before the start, and the equipment that they need."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import inf
from statistics import fmean

from routebed.basics.errors import InputError
from routebed.basics.text import show_count
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.lightpath.settings import MOST_WAVELENGTHS
from routebed.controllers.lightpath.spectrum import Spectrum, lowest
from routebed.controllers.paths import Path, Paths, way_back
from routebed.topologies.model import Link, Shape, Topology

MOST_LINKS, USUAL_BYPASSES = 5000, 250
_LEAST_WAVELENGTHS, _WAVELENGTHS_PER_USED, _TRANSCEIVERS_PER_USED = 40, 4, 2
_BYPASS_SURCHARGE = 1.001


@dataclass(frozen=True)
class IpLink:
    """An IP link between the nodes `a` and `b`. It starts with that many `lightpaths`, which may be none.

    They take the path `home`, the channels of the fibres from `a` to `b`, and have the `wavelengths`.
    """

    a: int
    b: int
    home: Path
    lightpaths: int = 0
    wavelengths: tuple[int, ...] = ()
    cost: float | None = None


@dataclass(frozen=True)
class Design:
    """`fibres` is the topology as written. `transceivers` are by node. Each fibre has `wavelengths`."""

    fibres: Topology
    links: tuple[IpLink, ...]
    transceivers: tuple[int, ...]
    wavelengths: int

    @cached_property
    def topology(self) -> Topology:
        """The IP network. A dark link has the shape that its first lightpath would give it."""
        fibres, shapes, links = self.fibres, [port.shape for port in self.fibres.channels], []
        for index, link in enumerate(self.links):
            ways = link.home, way_back(link.home)
            forward, reverse = (bundle_shape(shapes, [way] * max(link.lightpaths, 1)) for way in ways)
            there, back = (link.cost or sum(fibres.channels[each].cost for each in way) for way in ways)
            # The link over a fibre keeps that fibre's port numbers, which a Ryu app may rely on.
            ports = fibres.links[index].ports if link.home == (2 * index,) else None
            links.append(
                Link(link.a, link.b, forward, reverse, there, ports, None if back == there else back)
            )
        return replace(fibres, links=tuple(links))


def bundle_shape(shapes: Sequence[Shape], paths: Sequence[Path]) -> Shape:
    """One direction of an IP link, from the fibres' shapes and the paths of its lightpaths.

    It keeps its frames in order, so it has the delay of the longest. Its queue is that of the first fibre.
    """
    own = [reduce(_in_series, (shapes[channel] for channel in path)) for path in paths]
    rate_bps = sum(shape.rate_bps or inf for shape in own)
    longest = max(own, key=lambda shape: shape.delay_s)
    return replace(
        longest, rate_bps=rate_bps if rate_bps < inf else None, loss=fmean(one.loss for one in own)
    )


def _in_series(first: Shape, second: Shape) -> Shape:
    return replace(
        first,
        rate_bps=min(filter(None, (first.rate_bps, second.rate_bps)), default=None),
        delay_s=first.delay_s + second.delay_s,
        jitter_s=first.jitter_s + second.jitter_s,
        loss=1 - (1 - first.loss) * (1 - second.loss),
    )


def lay_out(
    fibres: Topology,
    links: Sequence[IpLink],
    wavelengths: int | None = None,
    transceivers: Mapping[int, int] | None = None,
) -> Design:
    """Give each planned lightpath a wavelength. Equipment that is not given leaves room to restore."""
    for index, fibre in enumerate(fibres.links):
        if fibre.forward.half_duplex:
            raise InputError(
                f"the fibre {name_fibre(fibres, index)} is half duplex, and light is not; remove `duplex`"
            )
    crossing, ending = Counter[int](), Counter[int]()
    for link in links:
        crossing.update({channel // 2: link.lightpaths for channel in link.home})
        ending.update({link.a: link.lightpaths, link.b: link.lightpaths})
    usual = max(_LEAST_WAVELENGTHS, _WAVELENGTHS_PER_USED * max(crossing.values(), default=0))
    highest = max((each for link in links for each in link.wavelengths), default=0)
    wavelengths = wavelengths or min(max(usual, highest + 1), MOST_WAVELENGTHS)
    for index, count in crossing.most_common(1):
        if count > wavelengths:
            raise InputError(
                f"the fibre {name_fibre(fibres, index)} would carry {count} lightpaths, and has"
                f" {show_count(wavelengths, 'wavelength')}; raise `wavelengths`, or send fewer that way"
            )
    nodes = range(len(fibres.nodes))
    owned = tuple((transceivers or {}).get(node, _TRANSCEIVERS_PER_USED * ending[node]) for node in nodes)
    for node in nodes:
        if ending[node] > owned[node]:
            raise InputError(
                f"{show_count(ending[node], 'lightpath')} would end at the node {fibres.nodes[node].name},"
                f" which has {show_count(owned[node], 'transceiver')}; raise `transceivers`, or plan fewer"
            )
    design = Design(fibres, _assign_wavelengths(fibres, links, wavelengths), owned, wavelengths)
    reached = _lit_paths(design).distances(0)
    for node in sorted(set(nodes) - reached.keys()):
        ends = f"{fibres.nodes[node].name} to {fibres.nodes[0].name}"
        raise InputError(f"no lit IP links lead from the node {ends}; add one with a lightpath to `links`")
    return design


def with_bypasses(design: Design, routes: Routes, reach: int | None) -> Design:
    """Add a dark IP link between each two nodes that have none, and are at most `reach` fibres apart.

    Without a `reach`, only the nearest pairs of a large network get one. A bypass costs a little more than
    the way over the lit links, so that no shortest path leads into the dark.
    """
    joined, lit = {frozenset((link.a, link.b)) for link in design.links}, _lit_paths(design)
    homes = [
        (a, b, home)
        for a in range(len(design.fibres.nodes))
        for b, home in sorted(routes.cheapest(a).items())
        if a < b and {a, b} not in joined and (reach is None or len(home) <= reach)
    ]
    if reach is None:
        homes = sorted(homes, key=lambda each: len(each[2]))[:USUAL_BYPASSES]
    if len(design.links) + len(homes) > MOST_LINKS:
        raise InputError(f"with its bypasses the network has over {MOST_LINKS:,} IP links; lower `reach`")
    bypasses = (
        IpLink(a, b, home, cost=_BYPASS_SURCHARGE * max(lit.distances(b)[a], lit.distances(a)[b]))
        for a, b, home in homes
    )
    return replace(design, links=(*design.links, *bypasses))


def name_fibre(fibres: Topology, index: int) -> str:
    return "-".join(fibres.nodes[end].name for end in (fibres.links[index].a, fibres.links[index].b))


def _lit_paths(design: Design) -> Paths:
    ports = (port for port in design.topology.channels if design.links[port.link].lightpaths)
    return Paths(design.topology, {port.channel: port.cost for port in ports})


def _assign_wavelengths(fibres: Topology, links: Sequence[IpLink], count: int) -> tuple[IpLink, ...]:
    """By first fit. Those that the user chose come first, and then the longest lightpaths."""
    spectrum, found = Spectrum(len(fibres.channels), count, two_way=True), dict[int, IpLink]()
    for index, link in sorted(
        enumerate(links), key=lambda item: (not item[1].wavelengths, -len(item[1].home))
    ):
        name, taken = f"the IP link {fibres.nodes[link.a].name}-{fibres.nodes[link.b].name}", []
        for wanted in link.wavelengths or [None] * link.lightpaths:
            if wanted is not None and wanted >= count:
                raise InputError(
                    f"{name} has wavelength {wanted}, but they run from 0 to {count - 1}; choose a lower one"
                )
            allowed = -1 if wanted is None else 1 << wanted
            if not (free := spectrum.free(link.home) & allowed):
                ends = range(1, len(link.home) + 1)
                last = next(
                    link.home[end - 1] for end in ends if not spectrum.free(link.home[:end]) & allowed
                )
                what = (
                    "each wavelength that is free up to there" if wanted is None else f"wavelength {wanted}"
                )
                raise InputError(
                    f"{name} cannot cross the fibre {name_fibre(fibres, last // 2)}, where {what} is taken;"
                    " give it another wavelength or route, or raise `wavelengths`"
                )
            taken.append(lowest(free))
            spectrum.flip(link.home, taken[-1])
        found[index] = replace(link, wavelengths=tuple(taken))
    return tuple(found[index] for index in range(len(links)))
