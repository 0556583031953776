"""`routebed shell`: the prompt on a network that an algorithm or a Ryu app controls."""

from __future__ import annotations

import itertools
import math
import sys
import time
from functools import partial
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.controllers.api import STATES, Choice
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.controllers.ttl import check_reach
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.prompt.commands import Prompt
from routebed.testbed.mininet.prompt.trace import trace
from routebed.testbed.mininet.run.controller import Controller
from routebed.testbed.mininet.run.ryu_host import RyuHost
from routebed.testbed.mininet.sandbox import launch, priority
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.scenario import Backend, Progress, Scenario, Setup
from routebed.topologies.model import Topology

_SETTLE_S = 20.0


def open_shell(topology: Topology, spec: AlgorithmSpec | None, links: Backend, ryu_app: Path | None) -> int:
    """Run the prompt with either `spec` or `ryu_app` in control, and return the exit status."""
    if ryu_app:
        from routebed.controllers.openflow import ryu

        ryu.check(ryu_app)
    doctor.require(links)
    doctor.check_memory(topology)
    return launch.call_in_sandbox(partial(_run, topology, spec, links, ryu_app), tty=True)


def _run(
    topology: Topology, spec: AlgorithmSpec | None, links: Backend, app: Path | None, _: Progress
) -> int:
    control: Controller | RyuHost
    if spec:
        setup: Setup
        setup = scenario = Scenario(topology=topology, algorithm=spec, duration_s=math.inf, links=links)
        control = Controller(scenario)
        levels = control.levels
    else:
        assert app
        setup, control, levels = (
            Setup(topology=topology, duration_s=math.inf, links=links),
            RyuHost(app),
            None,
        )
    with Network(setup, RUN_FOLDER, levels=levels, arp=not spec) as network:
        control.attach(network)
        if isinstance(control, Controller):
            control.begin(time.monotonic())
            _await_routes(control)
        priority.set_nice(priority.MEASURING)
        for note in network.notes + _reach_notes(topology):
            print(f"Note: {note}", file=sys.stderr)
        names = ", ".join(f"s{number} {node.name}" for number, node in enumerate(topology.nodes[:12], 1))
        print(
            f"{topology.name}: {names}{', ...' * (len(topology.nodes) > 12)}\n"
            f"{network.backend} links, {network.datapath} datapath. "
            "Beside Mininet's commands there are `table`, `change` and `trace`.",
            file=sys.stderr,
        )
        return _RoutingPrompt(network, control).status


def _reach_notes(topology: Topology) -> list[str]:
    try:
        check_reach(topology, itertools.combinations(range(len(topology.nodes)), 2))
    except InputError as error:
        return [str(error)]
    return []


def _await_routes(controller: Controller) -> None:
    """Wait until connected nodes have routes to each other, which some algorithms learn from messages.

    After a deadline the prompt opens anyway.
    """
    deadline_s = time.monotonic() + _SETTLE_S
    while not controller.query(_has_routes):
        if time.monotonic() > deadline_s:
            print("Some nodes still have no route to each other; `table s1` shows them.", file=sys.stderr)
            return
        time.sleep(0.05)


def _has_routes(runtime: Runtime) -> bool:
    import networkx as nx

    parts = nx.connected_components(runtime.topology.graph())
    return all((b, 0) in runtime.entries[a] for part in parts for a in part for b in part - {a})


def _table(runtime: Runtime, node: int) -> str:
    topology = runtime.topology

    def way(choice: Choice, state: int) -> str:
        text = f"s{topology.ports[node][choice.port].neighbour + 1}"
        if choice.state is not None and choice.state != state:
            text += f" as {'label' if choice.state >= STATES else 'state'} {choice.state}"
        if choice.limit is not None:
            instead = way(choice.overflow, state) if choice.overflow else "drop"
            text += f" (queue of {choice.limit}: {instead})"
        return text + (f" (down: {way(choice.backup, state)})" if choice.backup else "")

    lines = [f"s{node + 1} {topology.nodes[node].name}"]
    entries = {key: entry for key, entry in runtime.entries[node].items() if key[1] < STATES}
    for (destination, state), entry in sorted(entries.items()):
        ways = ", ".join(f"{choice.weight:.0f}% {way(choice, state)}" for choice in entry.choices)
        kind = f" state {state}" if state else ""
        lines.append(f"  to h{destination + 1}{kind}: {ways}{', by flow' * entry.per_flow}")
    if labels := len(runtime.entries[node]) - len(entries):
        lines.append(f"  and {labels} label entries, for source routes that pass through")
    return "\n".join([*lines, runtime.nodes[node].describe()]).rstrip()


class _RoutingPrompt(Prompt):
    def __init__(self, network: Network, control: Controller | RyuHost) -> None:
        self._control: Controller | RyuHost | None = control
        super().__init__(network)

    def check(self) -> None:
        control, self._control = self._control, None
        if control:
            control.check()
        self._control = control
        super().check()

    def do_table(self, line: str) -> None:
        """Show a node's entries with their live weights, and its algorithm's own tables.
        Usage: table s1 [s2 ...]"""
        for node in [*map(self.node, self.words(line))] or range(len(self.network.switches)):
            if isinstance(self._control, Controller):
                print(self._control.query(_table, node))
            elif self._control:
                print(self.network.switches[node].dpctl("dump-flows").replace("\r", "").rstrip())
            else:
                raise RunError(
                    "the controller is gone; `dpctl dump-flows` shows what the switches still hold"
                )

    def do_trace(self, line: str) -> None:
        """Send one real packet, and show each link that it crosses.
        Usage: trace h1 h2"""
        ends = [*map(self.node, self.words(line))]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError("name two hosts, like `trace h1 h2`")
        for step in trace(self.network, *ends):
            print(step, flush=True)
