"""What an experiment's `links` and `events` do to the links, before the start and during the run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import NamedTuple

from routebed.basics.errors import InputError
from routebed.experiments.running.inputs import Inputs, place_errors_at
from routebed.experiments.spec import settings as written
from routebed.experiments.spec.settings import LinkChange, Settings
from routebed.experiments.spec.traces import Change, Trace, load_trace
from routebed.testbed.scenario import STALLED_BPS, Event, Follow, Reshape, SetLink, StopController
from routebed.topologies.model import Shape, Topology

MAX_EVENTS = 1_000_000


class _Step(NamedTuple):
    """A change at a time of the file's. `row` is one of the trace that `entry` began."""

    at: float
    entry: LinkChange
    channels: list[int]
    row: Change | None = None
    turns_s: tuple[float, ...] = ()


def _channels(change: LinkChange, topology: Topology, seed: int) -> list[int]:
    """The link directions that `change` is about."""
    count = len(topology.links)
    if isinstance(change.link, tuple):
        a, b = map(topology.index, change.link)
        first = [port.channel for port in topology.ports[a].values() if port.neighbour == b]
        if not first:
            neighbours = dict.fromkeys(
                topology.nodes[port.neighbour].name for port in topology.ports[a].values()
            )
            raise InputError(
                f"no link joins {change.link[0]} and {change.link[1]};"
                f" the neighbours of {change.link[0]} are {', '.join(neighbours) or 'none'}"
            )
    elif change.link == "all":
        first = [2 * link for link in range(count)]
    else:
        draw = Random(f"link {seed if change.seed is None else change.seed}")
        link = change.link if isinstance(change.link, int) else draw.randrange(count or 1)
        if link >= count:
            raise InputError(f"{topology.name} has {count} links, counted from 0; name one by its ends")
        first = [2 * link]
    return first if change.one_way else [channel ^ back for channel in first for back in (0, 1)]


def _load(name: str, inputs: Inputs) -> Trace:
    trace = inputs.once(lambda: load_trace(inputs.file(name)), "trace", name)
    inputs.note(*trace.notes)
    return trace


def _with_row(shape: Shape, row: Change) -> Shape:
    return replace(shape, **row)  # type: ignore[arg-type]


def configure(topology: Topology, settings: Settings, seed: int, inputs: Inputs) -> Topology:
    """The network as algorithms know it. A link with a trace has the trace's first values."""
    shapes = [port.shape for port in topology.flattened.channels]
    costs = [port.cost for port in topology.flattened.channels]
    for index, change in enumerate(settings.links):
        with place_errors_at("links", index, "trace"):
            first = _load(change.trace, inputs).changes[0][1] if change.trace else {}
        first = {name: value for name, value in first.items() if value != STALLED_BPS}
        with place_errors_at("links", index, "link"):
            for channel in _channels(change, topology.flattened, seed):
                shapes[channel] = _with_row(change.apply(shapes[channel]), first)
                costs[channel] = change.cost or costs[channel]
    return topology.with_shapes(shapes).with_costs(costs)


def _steps(settings: Settings, topology: Topology, seed: int, inputs: Inputs) -> Iterator[_Step]:
    count = 0
    for key, entries in ("links", settings.links), ("events", settings.events):
        for index, entry in enumerate(entries):
            with place_errors_at(key, index, "link"):
                channels = [] if entry.link is None else _channels(entry, topology, seed)
            at = entry.at if isinstance(entry, written.Event) else 0
            if at >= settings.duration:
                inputs.note("events at or after the end of the duration are left out")
                continue
            yield _Step(at, entry, channels)
            if not entry.trace:
                continue
            with place_errors_at(key, index, "trace"):
                trace = _load(entry.trace, inputs)
                rows = [(at + after, row) for after, row in trace.changes if at + after < settings.duration]
                if (count := count + len(rows) * len(channels)) > MAX_EVENTS:
                    raise InputError(f"that makes over {MAX_EVENTS:,} changes; thin the trace out")
                if not rows:
                    raise InputError("the trace begins after the run's end; count its times from 0")
                rows[0] = at, rows[0][1]  # The first row holds from the start.
                if trace.turns_s and settings.lightpaths:
                    raise InputError("lightpaths cannot follow a Mahimahi trace; give a table of rates")
            if trace.turns_s and settings.compress != 1:
                inputs.note("`compress` leaves a Mahimahi trace at its own pace")
            yield from (_Step(time, entry, channels, row, trace.turns_s) for time, row in rows)


def events(settings: Settings, topology: Topology, seed: int, inputs: Inputs) -> Iterator[Event]:
    """In the order of their times. A new trace ends the link's last, and a new rate ends Mahimahi's."""
    shapes = [port.shape for port in topology.channels]
    traced: dict[int, LinkChange] = {}
    in_turns: set[int] = set()
    for at, entry, channels, row, turns_s in sorted(
        _steps(settings, topology, seed, inputs), key=lambda s: s.at
    ):
        at_s = at / settings.compress
        if row is not None:
            for channel in channels:
                if traced.get(channel) is entry:
                    shapes[channel] = _with_row(shapes[channel], row)
                    yield Reshape(at_s, channel, shapes[channel])
                    if turns_s:
                        in_turns.add(channel)
                        yield Follow(at_s, channel, turns_s)
            continue
        if entry.trace:
            traced |= dict.fromkeys(channels, entry)
        if entry.trace or "rate" in entry.model_fields_set:
            for channel in sorted(in_turns.intersection(channels)):
                in_turns.remove(channel)
                yield Follow(at_s, channel, ())
        if isinstance(entry, written.Event):
            for channel in channels if entry.reshapes else ():
                shapes[channel] = entry.apply(shapes[channel])
                yield Reshape(at_s, channel, shapes[channel])
            for channel in channels[::2] if entry.state else ():
                yield SetLink(at_s, channel // 2, entry.state == "up")
            if entry.controller:
                yield StopController(at_s)
