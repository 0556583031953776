"""Questions about the algorithm's state. They are worked out in the controller's process."""

from __future__ import annotations

from routebed.basics.text import show_some
from routebed.controllers.api import STATES, Choice
from routebed.controllers.paths import configured_paths
from routebed.controllers.runtime import Entry, Runtime
from routebed.testbed.mininet.live.readings import Share
from routebed.topologies.names import name_hosts_by_switch, name_nodes


def has_routes(runtime: Runtime) -> bool:
    """Whether each node has an entry for every other that it is connected to."""
    paths, unseen = configured_paths(runtime.topology), set(range(len(runtime.nodes)))
    while unseen:
        part = paths.distances(min(unseen)).keys()
        if not all((b, 0) in runtime.entries[a] for a in part for b in part if b != a):
            return False
        unseen -= part
    return True


def counters(runtime: Runtime) -> dict[tuple[str, str], float]:
    names = name_nodes(runtime.topology).switches
    return {(names[node], name): value for (node, name), value in runtime.counters.items()}


def _own_entries(runtime: Runtime, node: int) -> list[tuple[int, int, Entry]]:
    """Those that the node's algorithm set, without the labels of routes that pass through."""
    return [(*key, entry) for key, entry in sorted(runtime.entries[node].items()) if key[1] < STATES]


def shares(runtime: Runtime, node: int) -> list[Share]:
    topology, names = runtime.topology, name_nodes(runtime.topology).switches
    found = []
    for destination, state, entry in _own_entries(runtime, node):
        for choice in runtime.in_force(node, entry):
            port = topology.ports[node][choice.port]
            backup = names[topology.ports[node][choice.backup.port].neighbour] if choice.backup else None
            way = names[port.neighbour], topology.real_ports[port.channel]
            found.append(Share(names[destination], state, *way, int(choice.weight), backup))
    return found


def table(runtime: Runtime, node: int) -> str:
    topology, names = runtime.topology, name_nodes(runtime.topology)

    def way(choice: Choice, state: int) -> str:
        text = names.switches[topology.ports[node][choice.port].neighbour]
        if choice.state is not None and choice.state != state:
            text += f" as {'label' if choice.state >= STATES else 'state'} {choice.state}"
        if choice.limit is not None:
            instead = way(choice.overflow, state) if choice.overflow else "drop"
            text += f" (queue of {choice.limit}: {instead})"
        return text + (f" (down: {way(choice.backup, state)})" if choice.backup else "")

    def biased(choices: tuple[Choice, ...], state: int) -> str:
        return ", ".join(way(one, state) + (f" {one.bias:+.4g}" if one.bias else "") for one in choices)

    hosts = name_hosts_by_switch(topology)
    lines = [" ".join(dict.fromkeys([names.switches[node], topology.nodes[node].name]))]
    for destination, state, entry in (entries := _own_entries(runtime, node)):
        ways = ", ".join(f"{one.weight:.0f}% {way(one, state)}" for one in runtime.in_force(node, entry))
        if entry.by_queue and (len(entry.choices) > 1 or entry.detours or not ways):
            detours = f"; detours {biased(entry.detours, state)}" if entry.detours else ""
            ways = f"the shortest queue of {biased(entry.choices, state)}{detours}; now {ways or 'drop'}"
        if entry.flowlet_gap_s and len(entry.choices) > 1:
            ways += f", {'TCP ' * entry.tcp_only}by flowlet"
        target = show_some(hosts[destination], 4) or names.switches[destination]
        lines.append(
            f"  to {target}{f' state {state}' if state else ''}: {ways}{', by flow' * entry.per_flow}"
        )
    if labels := len(runtime.entries[node]) - len(entries):
        lines.append(f"  and {labels} label entries, for source routes that pass through")
    return "\n".join([*lines, runtime.nodes[node].describe()]).rstrip()
