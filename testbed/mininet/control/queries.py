"""Questions about the algorithm's state. They are worked out in the controller's process."""

from __future__ import annotations

from routebed.basics.text import show_some
from routebed.controllers.api import STATES, Choice
from routebed.controllers.paths import configured_paths
from routebed.controllers.runtime import Entry, Runtime
from routebed.testbed.control import Split
from routebed.testbed.mininet.readings import Share
from routebed.topologies.names import name_hosts_by_switch


def has_routes(runtime: Runtime) -> bool:
    """Whether each node has an entry for every other that it is connected to."""
    paths, unseen = configured_paths(runtime.topology), set(range(len(runtime.nodes)))
    while unseen:
        part = paths.distances(min(unseen)).keys()
        if not all((b, 0) in runtime.entries[a] for a in part for b in part if b != a):
            return False
        unseen -= part
    return True


def counters(runtime: Runtime) -> dict[tuple[int, str], float]:
    return dict(runtime.counters)


def splits(runtime: Runtime, destinations: set[int]) -> list[Split]:
    return [split for split in runtime.shares() if split[1] in destinations]


def _own_entries(runtime: Runtime, node: int) -> list[tuple[int, int, Entry]]:
    """Those that the node's algorithm set, without the labels of routes that pass through."""
    return [(*key, entry) for key, entry in sorted(runtime.entries[node].items()) if key[1] < STATES]


def shares(runtime: Runtime, names: list[str], node: int) -> list[Share]:
    topology, found = runtime.topology, []
    for destination, state, entry in _own_entries(runtime, node):
        for choice in runtime.in_force(node, entry):
            port = topology.ports[node][choice.port]
            backup = names[topology.ports[node][choice.backup.port].neighbour] if choice.backup else None
            way = names[port.neighbour], topology.real_ports[port.channel]
            found.append(Share(names[destination], state, *way, int(choice.weight), backup))
    return found


def table(runtime: Runtime, names: list[str], host_names: list[str], node: int) -> str:
    topology = runtime.topology

    def way(choice: Choice, state: int) -> str:
        text = names[topology.ports[node][choice.port].neighbour]
        if choice.state is not None and choice.state != state:
            text += f" as {'label' if choice.state >= STATES else 'state'} {choice.state}"
        if choice.limit is not None:
            instead = way(choice.overflow, state) if choice.overflow else "drop"
            text += f" (queue of {choice.limit}: {instead})"
        return text + (f" (down: {way(choice.backup, state)})" if choice.backup else "")

    def biased(choices: tuple[Choice, ...], state: int) -> str:
        return ", ".join(way(one, state) + (f" {one.bias:+.4g}" if one.bias else "") for one in choices)

    hosts = name_hosts_by_switch(topology, host_names)
    lines = [" ".join(dict.fromkeys([names[node], topology.nodes[node].name]))]
    for destination, state, entry in (entries := _own_entries(runtime, node)):
        ways = ", ".join(f"{one.weight:.0f}% {way(one, state)}" for one in runtime.in_force(node, entry))
        if entry.by_queue and (len(entry.choices) > 1 or entry.detours or not ways):
            detours = f"; detours {biased(entry.detours, state)}" if entry.detours else ""
            ways = f"the shortest queue of {biased(entry.choices, state)}{detours}; now {ways or 'drop'}"
        if entry.flowlet_gap_s and len(entry.choices) > 1:
            ways += ", TCP by flowlet" if entry.tcp_only else ", by flowlet"
        target = show_some(hosts[destination], 4) or names[destination]
        ways += ", by flow" if entry.per_flow else ""
        lines.append(f"  to {target}{f' state {state}' if state else ''}: {ways}")
    if labels := len(runtime.entries[node]) - len(entries):
        lines.append(f"  and {labels} label entries, for source routes that pass through")
    return "\n".join([*lines, runtime.nodes[node].describe()]).rstrip()
