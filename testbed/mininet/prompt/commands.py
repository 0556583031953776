"""Mininet's own prompt, on our network: it also reads piped commands, and can change a link."""

from __future__ import annotations

import re
import shlex
import sys
from typing import Any

from mininet import log
from mininet.cli import CLI
from pydantic import ValidationError

from routebed.basics.errors import InputError, RunError
from routebed.basics.yaml_reader import explain
from routebed.testbed.mininet.network.builder import Network
from routebed.topologies.file import LinkFields, shape_data


class Prompt(CLI):  # type: ignore[misc]
    """Making one runs it until `exit` or the end of the input. `status` is then the exit status.

    A command reports a mistake by raising InputError or RunError.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.status = 0
        log.setLogLevel("output")
        for handler in log.lg.handlers:
            handler.setStream(sys.stdout)
        super().__init__(network.net)

    def check(self) -> None:
        """Raise RunError, once, for each part of the network that has died."""
        self.network.daemons.check()

    def onecmd(self, line: str) -> Any:
        if not self.isatty() and line != "EOF":
            print(line, flush=True)  # as a terminal would echo it
        self._report(self.check)
        return self._report(lambda: super(Prompt, self).onecmd(line))

    def _report(self, step: Any) -> Any:
        try:
            return step()
        except (InputError, RunError) as error:
            print(f"*** {error}", file=sys.stderr)
            # A slip at the keyboard is no reason to fail, but one in a script is.
            if isinstance(error, RunError) or not self.isatty():
                self.status = self.status or (1 if isinstance(error, RunError) else 2)
        finally:
            sys.stdout.flush()

    def default(self, line: str) -> None:
        name = self.parseline(line)[0]
        if name not in self.mn:
            raise InputError(f"there is no command or node {name or line!r}; `help` and `nodes` list them")
        super().default(line)

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            super().waitForNode(node)
            return
        # Mininet would hand the commands that follow to this one as its input.
        while node.waiting:
            print(node.monitor().replace("\r", ""), end="", flush=True)

    def words(self, line: str) -> list[str]:
        try:
            return shlex.split(line)
        except ValueError as error:
            raise InputError(f"{line}: {str(error).lower()}; close it") from None

    def node(self, name: str) -> int:
        """The index of a node, given as its switch, its host or its label."""
        match = re.fullmatch(r"[sh]([1-9][0-9]*)", name)
        if match and name in self.mn:
            return int(match[1]) - 1
        return self.network.topology.index(name)

    def channels(self, source: str, destination: str) -> list[int]:
        """The channels from one node straight to another."""
        near, far = self.node(source), self.node(destination)
        topology = self.network.topology
        if near == far and {source[0], destination[0]} == {"h", "s"}:
            return [len(topology.channels) + 2 * near + (source[0] == "s")]
        if found := [port.channel for port in topology.ports[near].values() if port.neighbour == far]:
            return found
        raise InputError(f"no link joins {source} and {destination}; `links` lists the links")

    def do_link(self, line: str) -> None:
        """Take the links between two nodes down, or bring them up.
        Usage: link s1 s2 down|up"""
        words = self.words(line)
        if len(words) != 3 or words[2] not in ("up", "down"):
            raise InputError("write it like `link s1 s2 down` or `link s1 s2 up`")
        for channel in self.channels(*words[:2]):
            self.network.set_link(channel // 2, words[2] == "up")

    def do_change(self, line: str) -> None:
        """Show or change the links between two nodes. With `one-way`, only from the first to the second.
        Usage: change s1 s2 [one-way] [rate=1Mbps] [delay=5ms] [jitter=1ms] [loss=1%] [queue=50]"""
        words = self.words(line)
        settings = [word for word in words[2:] if word != "one-way"]
        if len(words) < 2 or not all("=" in word for word in settings):
            raise InputError("write it like `change s1 s2 delay=10ms loss=1%`")
        given = dict(word.split("=", 1) for word in settings)
        try:
            change = LinkFields.model_validate(given)
        except ValidationError as error:
            place, cause = explain(error, LinkFields, given)
            raise InputError(f"{'.'.join(map(str, place))}: {cause}") from None
        if change.duplex:
            raise InputError("`duplex` cannot change while the network runs; set it in the topology file")
        for forward in self.channels(*words[:2]):
            for channel, ends in ((forward, words[:2]), (forward ^ 1, words[1::-1])):
                if channel == forward or "one-way" not in words[2:]:
                    self.network.reshape(channel, change.apply(self.network.shapes[channel]))
                values = shape_data(self.network.shapes[channel]).items()
                print(" > ".join(ends) + ":", *(f"{key}={value}" for key, value in values))

    def do_iperf(self, line: str) -> None:
        """Measure TCP throughput with iperf3, by default from the first host to the last.
        Usage: iperf [h1 h2]"""
        self._iperf(self.words(line), "")

    def do_iperfudp(self, line: str) -> None:
        """Send UDP with iperf3, by default 10 Mbit/s from the first host to the last.
        Usage: iperfudp [5M h1 h2]"""
        rate, *ends = self.words(line) or ["10M"]
        self._iperf(ends, f"--udp --bitrate {shlex.quote(rate)}")

    def _iperf(self, ends: list[str], options: str) -> None:
        if len(ends) not in (0, 2):
            raise InputError("name two hosts, or none")
        client, server = (self.network.hosts[node] for node in [*map(self.node, ends)] or (0, -1))
        listening = server.popen(["iperf3", "--server", "--one-off", "--port", "5001", "--forceflush"])
        try:
            listening.stdout.readline()
            client.sendCmd(
                f"iperf3 --client {server.IP()} --port 5001 --time 5 --connect-timeout 5000 {options}"
            )
            self.waitForNode(client)
        finally:
            listening.kill()
            listening.communicate()

    def do_switch(self, line: str) -> None:
        """Not offered here: take the switch's links down with `link`."""
        raise InputError("a switch cannot be stopped here; take its links down with `link`")
