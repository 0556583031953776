"""`routebed shell`: the commands that it has beside Mininet's, or in place of them."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import show_some
from routebed.basics.units import show_rate
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.live.trace import trace
from routebed.testbed.mininet.network.objects import shape_as_in_mininet
from routebed.testbed.mininet.prompt.loop import CommandLoop
from routebed.testbed.mininet.readings import Iperf
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.launch import call_in_sandbox
from routebed.testbed.scenario import Scenario
from routebed.topologies.model import Host
from routebed.topologies.writing import show_shape

_SECONDS = 5
_INTERRUPTED = 130


def open_prompt(scenario: Scenario) -> int:
    """Run the prompt on this terminal, and return the exit status."""

    def run(_: object) -> int:
        try:
            if scenario.control.starts_converged:
                print("Waiting for the routes to converge, at the routers' own pace.", file=sys.stderr)
            with Session.start(scenario) as session:
                for note in *notes, *session.network.notes:
                    print(f"Note: {note}", file=sys.stderr)
                print(_greeting(session), file=sys.stderr)
                return Prompt(session).status
        except KeyboardInterrupt:
            return _INTERRUPTED

    notes = doctor.prepare(scenario)
    return call_in_sandbox(run, tty=True)


def _greeting(session: Session) -> str:
    graph, scenario = session.graph, session.emulator.scenario
    carried = ".\n".join(each.greeting for each in (scenario.control, scenario.optical) if each)
    labelled = zip([*graph.switches, *graph.hosts], graph.topology.flattened.nodes, strict=False)
    names = show_some((" ".join(dict.fromkeys([name, label.name])) for name, label in labelled), 12)
    return (
        f"{graph.topology.name}: {names}\n{session.network.back_ends}. {carried}.\n"
        "Beside Mininet's commands there are `table`, `change`, `trace`, `addhost` and `addlink`."
    )


class Prompt(CommandLoop):
    def __init__(self, session: Session) -> None:
        self.session, self.network = session, session.network
        self._warned: dict[Any, object] = {}
        self.network.net.iperf, self.network.net.addLink = (
            self._iperf_as_in_mininet,
            self._add_link_as_in_mininet,
        )
        super().__init__(self.network.net)

    def check(self) -> None:
        self.session.check()

    def review(self, line: str) -> None:
        if reasons := self.session.fidelity(reset=True, traffic_only=True).reasons:
            print(f"*** Warning: the machine fell behind. {reasons[0].capitalize()}", file=sys.stderr)
        if not self.network.scenario.control.needs_arp:
            for node, host in zip(self.network.hosts, self.session.graph.topology.all_hosts, strict=True):
                if node.name in line:
                    self._review_address(node, host)

    def _review_address(self, node: Any, host: Host) -> None:
        """Without ARP the switches learn no addresses, so a changed one cuts the host off."""
        with contextlib.suppress(OSError), netns.enter(node.pid):
            now = netns.addresses_of(node.intf().name)
            if now not in (self._warned.get(node), (host.ip, host.mac)):
                warning = f"switches deliver to {node} only as {host.ip} and {host.mac}; edit the topology"
                print(f"*** Warning: {warning}", file=sys.stderr)
            self._warned[node] = now

    def _split(self, line: str) -> tuple[list[str], dict[str, str]]:
        """The plain words of a line, and those like KEY=VALUE."""
        words = self.words(line)
        return [word for word in words if "=" not in word], dict(
            word.split("=", 1) for word in words if "=" in word
        )

    def _nodes(self, line: str) -> list[int]:
        return [*map(self.session.find.switch, self.words(line))]

    def do_table(self, line: str) -> None:
        """Show a node's entries with their weights and its algorithm's own tables, or its cross-connects.
        Usage: table s1 [s2 ...]"""
        switches = self.network.switches.nodes
        for node in self._nodes(line) or range(len(switches)):
            print(
                self.session.ask("describe", node)
                or switches[node].dpctl("dump-flows").replace("\r", "").rstrip()
            )
            with self.session.emulator.loop.paused():
                if beneath := self.session.emulator.optical.describe(node):
                    print(beneath)

    def do_trace(self, line: str) -> None:
        """Send one real packet, and show each link that it crosses.
        Usage: trace h1 h2"""
        if len(ends := self.words(line)) != 2:
            raise InputError("name two hosts, like `trace h1 h2`")
        for step in trace(self.session, *ends):
            print(step, flush=True)

    def do_addlink(self, line: str) -> None:
        """Add a link between two switches. A routing algorithm then starts again, on the new network.
        Usage: addlink s1 s3 [rate=1Mbps] [delay=5ms] [cost=2] ..."""
        ends, given = self._split(line)
        if len(ends) != 2:
            raise InputError("write it like `addlink s1 s3 delay=10ms`")
        print(self.network.interfaces[self.session.add_link(ends[0], ends[1], given)].link)

    def do_addhost(self, line: str) -> None:
        """Add a host, with its link to a switch. A routing algorithm then starts again, on the new network.
        Usage: addhost h9 s1 [ip=10.0.0.9/8] [mac=00:00:00:00:00:09] [rate=1Mbps] ..."""
        ends, given = self._split(line)
        if len(ends) != 2:
            raise InputError("write it like `addhost h9 s1`")
        host = self.session.add_host(ends[0], ends[1], given)
        print(f"{self.network.net[host.name].intf().link}, {host.address}")

    def _add_link_as_in_mininet(self, node1: Any, node2: Any, cls: Any = None, **options: Any) -> Any:
        new, other = sorted(
            (self.session.find.node(str(end)) for end in (node1, node2)), key=lambda end: bool(end.intfs)
        )
        shapes = list(filter(None, [shape_as_in_mininet(options)]))
        if new.intfs:
            self.session.add_link(new.name, other.name, {}, *shapes)
        else:
            own = {key: new.params[key] for key in ("ip", "mac") if new.params.get(key)}
            self.session.add_host(new.name, other.name, own, *shapes)
        return self.network.net.links[-1]

    def do_setup(self, line: str) -> None:
        """Set up a lightpath from one host to another. It goes one way, and `both` adds the one back.
        Under packet routing it goes both ways, and joins the IP link between the two switches.
        Usage: setup h1 h2 [both]"""
        if len(words := self.words(line)) < 2 or words[2:] not in ([], ["both"]):
            raise InputError("name two hosts, like `setup h1 h2` or `setup h1 h2 both`")
        for ends in [words[:2], words[1::-1]][: len(words) - 1]:
            print(self.session.set_up_lightpath(*ends))

    def do_release(self, line: str) -> None:
        """Release lightpaths by their numbers, or all of them. A pending request is withdrawn.
        Usage: release 1 [2 ...] | release all"""
        live = {
            str(each.number): each.number for each in self.session.ask("lightpaths") if each.state != "lost"
        }
        if not (words := self.words(line)):
            raise InputError("write it like `release 1` or `release all`")
        numbers = list(live if words == ["all"] else dict.fromkeys(words))
        if unknown := [number for number in numbers if number not in live]:
            raise InputError(f"there is no lightpath {unknown[0]!r}; `lightpaths` lists their numbers")
        for number in numbers:
            self.session.release_lightpath(live[number])
            print(f"{number}: released")

    def do_lightpaths(self, line: str) -> None:
        """List the lightpaths that are up or pending, and those that a failure took.
        Usage: lightpaths"""
        print("\n".join(map(str, self.session.ask("lightpaths"))) or "no lightpaths; `setup h1 h2` makes one")

    def do_crash(self, line: str) -> None:
        """Stop a node's signalling for good, without a word to its neighbours. Its OXC keeps its state.
        Usage: crash s1"""
        if not (nodes := self._nodes(line)):
            raise InputError("name a node, like `crash s1`")
        for node in nodes:
            self.session.ask("crash", node)

    def do_link(self, line: str) -> None:
        """Take the links between two nodes down, or bring them up. An interface picks one of several.
        Where the links are lightpaths, it cuts or repairs the fibre between the two.
        Usage: link s1 s2 down|up, or link s1-eth2 down|up"""
        *ends, state = self.words(line) or [""]
        if len(ends) not in (1, 2) or state not in ("up", "down"):
            raise InputError("write it like `link s1 s2 down` or `link s1-eth2 up`")
        self.session.set_links(self.session.find.channels(*ends), state == "up")

    def do_change(self, line: str) -> None:
        """Show or change the links between two nodes, or that of an interface. `one-way` is from the first.
        Usage: change s1 s2 [one-way] [rate=1Mbps] [delay=5ms] [jitter=1ms] [loss=1%] [queue=50]"""
        words, given = self._split(line)
        if len(ends := [word for word in words if word != "one-way"]) not in (1, 2):
            raise InputError("write it like `change s1 s2 delay=10ms loss=1%`")
        channels, interfaces = self.session.find.channels(*ends), self.network.interfaces
        self.session.change(channels, given, "one-way" in words)
        for channel in (each ^ back for each in channels for back in (0, 1)):
            ways = f"{interfaces[channel].node} > {interfaces[channel ^ 1].node}"
            print(f"{ways}: {show_shape(self.session.shape(channel))}")

    def do_iperf(self, line: str) -> None:
        """Measure TCP throughput with iperf3, by default from the first host to the last.
        Usage: iperf [h1 h2]"""
        self._iperf(self.words(line), None, _SECONDS)

    def do_iperfudp(self, line: str) -> None:
        """Send UDP with iperf3, by default 10 Mbit/s from the first host to the last.
        Usage: iperfudp [5M h1 h2]"""
        rate, *ends = self.words(line) or ["10M"]
        if not rate[:1].isdigit():
            raise InputError("give the rate first, like `iperfudp 5M h1 h2`")
        self._iperf(ends, rate, _SECONDS)

    def _iperf(self, ends: Sequence[str], udp_rate: str | None, seconds: int) -> Iperf:
        if len(ends) not in (0, 2):
            raise InputError("name two hosts, or none")
        client, server = ends or (self.network.hosts[0].name, self.network.hosts[-1].name)
        options = ["--bitrate", udp_rate] if udp_rate else []
        result = self.session.iperf(client, server, bool(udp_rate), seconds, options, self.show)
        if result.loss == 1:
            print(f"*** No packet arrived at {server}", file=sys.stderr)
        return result

    def _iperf_as_in_mininet(
        self, hosts: Sequence[Any] = (), l4Type: str = "TCP", udpBw: str = "10M", seconds: int = _SECONDS
    ) -> str:
        result = self._iperf(list(map(str, hosts or ())), udpBw if l4Type == "UDP" else None, seconds)
        return show_rate(result.throughput_bps)

    def do_dpctl(self, line: str) -> None:
        """Run ovs-ofctl on every switch.
        Usage: dpctl dump-flows"""
        super().do_dpctl(line)
        if line.split()[:1] in (["show"], ["dump-ports-desc"]):
            print("Note: every port reports its veth's 10000 Mbps; `change s1 s2` shows a link's real rate")

    def do_switch(self, line: str) -> None:
        """Not offered here: take the switch's links down with `link`."""
        raise InputError("a switch cannot be stopped here; take its links down with `link`")
