"""The commands that every prompt of ours has beside Mininet's, or in place of them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.units import show_rate
from routebed.testbed.mininet.live.readings import Iperf
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.prompt.loop import Loop
from routebed.testbed.mininet.sandbox import netns
from routebed.topologies.writing import show_shape

_SECONDS = 5


class Prompt(Loop):
    def __init__(self, session: Session) -> None:
        self.session, self.network = session, session.network
        self._known = {host: (host.IP(), host.MAC()) for host in self.network.hosts}
        self._routed = dict(self._known)
        self.network.net.iperf = self._iperf_as_in_mininet
        super().__init__(self.network.net)

    def check(self) -> None:
        self.session.check()

    def review(self, line: str) -> None:
        if reasons := self.session.fidelity(reset=True, traffic_only=True).reasons:
            print(f"*** Warning: the machine fell behind. {reasons[0].capitalize()}", file=sys.stderr)
        for host in (host for host in self.network.hosts if host.name in line):
            self._review_address(host)

    def _review_address(self, host: Any) -> None:
        """An algorithm's switches learn no addresses, so a changed one cuts the host off."""
        try:
            with netns.enter(host.pid):
                now = netns.addresses_of(host.intf().name)
        except OSError:
            return
        if now not in (self._known[host], self._routed[host]) and not self.network.arp:
            ip, mac = self._routed[host]
            print(
                f"*** Warning: switches deliver to {host} only as {ip} and {mac}; edit the topology",
                file=sys.stderr,
            )
        self._known[host] = now

    def node(self, name: str) -> int:
        """The index of a switch, given as itself, its host or its label."""
        return self.session.find.switch(name)

    def do_link(self, line: str) -> None:
        """Take the links between two nodes down, or bring them up. An interface picks one of several.
        Usage: link s1 s2 down|up, or link s1-eth2 down|up"""
        *ends, state = self.words(line) or [""]
        if len(ends) not in (1, 2) or state not in ("up", "down"):
            raise InputError("write it like `link s1 s2 down` or `link s1-eth2 up`")
        self.session.set_links(self.session.find.channels(*ends), state == "up")

    def do_change(self, line: str) -> None:
        """Show or change the links between two nodes, or that of an interface. `one-way` is from the first.
        Usage: change s1 s2 [one-way] [rate=1Mbps] [delay=5ms] [jitter=1ms] [loss=1%] [queue=50]"""
        words = self.words(line)
        ends = [word for word in words if "=" not in word and word != "one-way"]
        if len(ends) not in (1, 2):
            raise InputError("write it like `change s1 s2 delay=10ms loss=1%`")
        channels = self.session.find.channels(*ends)
        self.session.change(
            channels, dict(word.split("=", 1) for word in words if "=" in word), "one-way" in words
        )
        interfaces = self.session.find.interfaces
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
