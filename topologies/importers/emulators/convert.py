"""Turns a Mininet network into a draft, and names whatever cannot be kept."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from routebed.basics.text import show_some
from routebed.basics.units import is_number, number
from routebed.topologies.draft import Draft, Edge
from routebed.topologies.hosts import MAX_PORT, parse_address, parse_dpid, parse_ip, parse_mac
from routebed.topologies.importers.attributes.entries import Entry, read_edge
from routebed.topologies.importers.emulators.layout import SHAPING, Interface, Layout
from routebed.topologies.model import Host, Red, Shape

_ATTRIBUTES = dict(zip(SHAPING, ("bw (Mbps)", "delay", "jitter", "loss (%)", "queue"), strict=True))
_QUEUEING = ("enable_red", "enable_ecn", "use_tbf", "latency_ms")
_RED = Red(30_000 / 1500, 35_000 / 1500, probability=0.61, weight=0.5)
"""What Linux makes of the RED that Mininet asks for, in full frames."""
_RED_BYTES, _TBF_BURST_BYTES = 1_000_000, 15_000
_NO_EFFECT = ("use_htb", "use_hfsc", "gro", "txo", "rxo", "disable_gro")
"""Link options that change nothing here: a rate is kept exactly, and offloading is always off."""


def shape_from(options: Mapping[str, Any], draft: Draft) -> Shape:
    """The shape that TCIntf's options ask for. As in Mininet, a value that makes no sense is passed over."""
    draft.ignore(
        "link option",
        *(key for key in options if options[key] and key not in SHAPING + _QUEUEING + _NO_EFFECT),
    )
    usable: dict[str, Any] = {}
    for key, name in _ATTRIBUTES.items():
        if (value := options.get(key)) not in (None, ""):
            if key in ("delay", "jitter") and is_number(value):
                if str(value).strip("0. "):
                    draft.tally("link end", f"a {key} with no unit; taken as microseconds, as tc does")
                value = f"{value}us"
            try:
                attribute = {name: int(float(str(value))) if name == "queue" and is_number(value) else value}
                read_edge(Draft(), Entry("", "", attribute))
                usable |= attribute
            except (ValueError, OverflowError):
                draft.notes.append(f"{key}={value!r:.40} cannot be applied to a link, and was ignored")
    edge = read_edge(draft, Entry("", "", usable), "link end")
    shape = replace(edge.shape, rate_bps=edge.rate_bps or None, delay_s=edge.delay_s or 0.0)
    return _with_queueing(shape, options, has_netem=bool(usable.keys() - {_ATTRIBUTES["bw"]}))


def _with_queueing(shape: Shape, options: Mapping[str, Any], has_netem: bool) -> Shape:
    """Mininet adds these qdiscs only with a rate. A netem below them brings a limit of its own."""
    if not (rate_bps := shape.rate_bps):
        return shape
    if options.get("enable_red") or options.get("enable_ecn"):
        shape, limit = replace(shape, discipline=_RED, ecn=bool(options.get("enable_ecn"))), _RED_BYTES
    elif options.get("use_tbf") and not options.get("use_hfsc"):
        latency_ms = options.get("latency_ms")
        waiting = number(latency_ms) * rate_bps / 8000 if is_number(latency_ms) else _TBF_BURST_BYTES
        limit = round(waiting) + _TBF_BURST_BYTES
    else:
        return shape
    return shape if has_netem else replace(shape, queue_packets=None, queue_bytes=limit)


class _Converter:
    def __init__(self, layout: Layout, draft: Draft) -> None:
        self.draft, self.layout, self.note = draft, layout, draft.notes.append
        self.boxes = {box.name: box for box in layout.boxes}
        self.ends: dict[str, list[tuple[Interface, Interface]]] = defaultdict(list)
        for a, b in layout.links:
            for near, far in (a, b), (b, a):
                if near.box not in self.boxes:
                    raise ValueError(f"a link leads to {near.box!r}, which is no switch or host; add it")
                self.ends[near.box].append((near, far))
        self.switch_of = {box.name: box.name for box in layout.boxes if box.is_switch}
        """The node that stands for each switch, and for each host that needs a switch of its own."""

    def _parse(self, parse: Callable[[object], Any], value: object, owner: str) -> Any:
        try:
            return None if value in (None, "") else parse(value)
        except ValueError as error:
            self.note(f"{owner}: {str(error).partition(';')[0]}, so it was replaced")
            return None

    def add_switches(self) -> None:
        # In their natural order, so that s1 is the first node.
        for name in sorted(self.switch_of, key=lambda name: (len(name), name)):
            box = self.boxes[name]
            dpid = self._parse(parse_dpid, box.dpid, name)
            if dpid == 0:
                self.note(f"{name} has the datapath id 0, for which Open vSwitch picks another")
            self.draft.node(name, position=box.position, dpid=dpid)
        shared = Counter(node.dpid for node in self.draft.nodes if node.dpid)
        if names := [node.name for node in self.draft.nodes if shared[node.dpid or 0] > 1]:
            self.note(f"{show_some(names, 6)} share datapath ids, which would confuse a Ryu app")

    def give_switches_to_routers(self) -> None:
        """A host has one link, to a switch. Any other gets a switch, which takes over its links."""
        hosts = [box for box in self.layout.boxes if not box.is_switch and self.ends[box.name]]
        for box in sorted(hosts, key=lambda box: len(self.ends[box.name]) == 1):
            (_, far), *more = self.ends[box.name]
            if more or far.box not in self.switch_of:
                name = f"{box.name}-sw"
                while name in self.boxes:
                    name += "_"
                self.switch_of[box.name] = name
                self.draft.node(name, position=box.position)
                why = f"has {len(more) + 1} links" if more else "has no switch"
                self.note(
                    f"the host {box.name} {why}, so it was put behind a new switch, {name}, that forwards"
                )

    def add_hosts(self) -> None:
        for box in (box for box in self.layout.boxes if not box.is_switch):
            if not (ends := sorted(self.ends[box.name], key=lambda pair: pair[0].port)):
                self.draft.ignore("unlinked host", box.name)
                continue
            own, far = next((pair for pair in ends if pair[0].address), ends[0])
            others = (each.address for each, _ in ends if each is not own and each.address)
            self.draft.ignore("second IP", *(f"{address} of {box.name}" for address in others))
            if not own.address:
                self.draft.tally("host", "no address; given one in 10.0.0.0/8")
            host = Host(
                box.name,
                self.draft.index(self.switch_of.get(box.name) or self.switch_of[far.box]),
                self._parse(parse_address, own.address, box.name) or "",
                self._parse(parse_mac, own.mac, box.name) or "",
                own_port=own.port,
                gateway=self._parse(parse_ip, box.gateway, box.name),
                position=box.position,
            )
            if box.name not in self.switch_of:
                forward, reverse = shape_from(own.options, self.draft), shape_from(far.options, self.draft)
                host = replace(host, forward=forward, reverse=reverse, port=self._port(far))
                if box.routes:
                    self.note(f"the host {box.name} routes nothing here; switches deliver by address")
            self.draft.host(host)

    def _port(self, end: Interface) -> int:
        """A host's interfaces count from 0, and a switch's ports from 1."""
        if not self.boxes[end.box].is_switch:
            return end.port + 1
        if end.address or end.mac:
            self.draft.tally("switch port", "an address of its own; ignored")
        if not 1 <= end.port <= MAX_PORT:
            highest = max(near.port for near, _ in self.ends[end.box] if near.port <= MAX_PORT or near is end)
            free = highest % MAX_PORT + 1
            self.note(f"Open vSwitch has no port {end.port}, so that of {end.box} became {free}")
            end.port = free
        return end.port

    def _edge(self, near: Interface, far: Interface) -> Edge:
        a, b, shape = self.switch_of[near.box], self.switch_of[far.box], shape_from(near.options, self.draft)
        return Edge(a, b, shape.rate_bps, shape.delay_s, shape=shape)

    def add_links(self) -> None:
        for a, b in self.layout.links:
            if a.box in self.switch_of and b.box in self.switch_of:
                there, back = self._edge(a, b), self._edge(b, a)
                # Shortest paths keep away from a host that does not route, wherever they can.
                passes = all(self.boxes[end.box].is_switch or self.boxes[end.box].routes for end in (a, b))
                cost = None if passes else len(self.draft.nodes)
                self.draft.link(replace(there, back=back, cost=cost, ports=(self._port(a), self._port(b))))


def add_layout(layout: Layout, draft: Draft) -> None:
    draft.emulator = True
    draft.notes += layout.notes
    converter = _Converter(layout, draft)
    converter.add_switches()
    converter.give_switches_to_routers()
    converter.add_hosts()
    converter.add_links()
    for box in layout.boxes:
        draft.ignore("switch option" if box.is_switch else "host option", *box.ignored)
    if draft.nodes and not draft.hosts:
        draft.notes.append("there are no hosts, so each switch was given one")
