"""`routebed shell`: the prompt on a network that an algorithm or a Ryu app controls."""

from __future__ import annotations

import sys
from functools import partial

from routebed.basics.errors import InputError
from routebed.basics.text import show_some
from routebed.testbed.mininet.live import entries
from routebed.testbed.mininet.live.session import Wanted, start_session
from routebed.testbed.mininet.live.trace import trace
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.prompt.commands import Prompt
from routebed.testbed.mininet.ryu.host import RyuHost
from routebed.testbed.mininet.sandbox import launch
from routebed.testbed.scenario import Progress


def open_shell(wanted: Wanted) -> int:
    """Run the prompt, and return the exit status."""
    for note in wanted.check():
        print(f"Note: {note}", file=sys.stderr)
    return launch.call_in_sandbox(partial(_run, wanted), tty=True)


def _run(wanted: Wanted, _: Progress) -> int:
    with start_session(wanted) as session:
        for note in session.network.notes:
            print(f"Note: {note}", file=sys.stderr)
        print(_greeting(session.network), file=sys.stderr)
        return _RoutingPrompt(session).status


def _greeting(network: Network) -> str:
    topology = network.topology
    labelled = zip([*network.switches, *network.hosts], topology.flattened.nodes, strict=False)
    names = show_some((" ".join(dict.fromkeys([node.name, label.name])) for node, label in labelled), 12)
    limits = (
        "IPv6 is off" if network.arp else "Switches carry unicast IPv4, and no broadcast, multicast or IPv6"
    )
    return (
        f"{topology.name}: {names}\n{network.back_ends}. {limits}.\n"
        "Beside Mininet's commands there are `table`, `change` and `trace`."
    )


class _RoutingPrompt(Prompt):
    def do_table(self, line: str) -> None:
        """Show a node's entries with their live weights, and its algorithm's own tables.
        Usage: table s1 [s2 ...]"""
        for node in [*map(self.node, self.words(line))] or range(len(self.network.switches)):
            if isinstance(self.session.control, RyuHost):
                print(self.network.switches[node].dpctl("dump-flows").replace("\r", "").rstrip())
            else:
                print(self.session.ask(entries.table, node))

    def do_trace(self, line: str) -> None:
        """Send one real packet, and show each link that it crosses.
        Usage: trace h1 h2"""
        if len(ends := self.words(line)) != 2:
            raise InputError("name two hosts, like `trace h1 h2`")
        for step in trace(self.session, *ends):
            print(step, flush=True)
