"""The objects that `routebed.emulate` gives. They are public API, which `docs/live.md` describes."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ipaddress import IPv4Address
from pkgutil import resolve_name
from typing import Any, cast

from routebed.basics.errors import InputError, RunError
from routebed.basics.units import parse_rate
from routebed.controllers.optical.network import Lightpath
from routebed.testbed.mininet.live.ping import Ping, ping_command, read_ping
from routebed.testbed.mininet.live.remote import Remote
from routebed.testbed.mininet.readings import Completed, Iperf, LinkCounters, Share, Verdict
from routebed.topologies.model import Shape, Topology
from routebed.topologies.names import name_nodes

Command = str | Sequence[object]


class Process:
    """A command that is running on a node."""

    def __init__(self, remote: Remote, node: str, command: Command, given: str = "") -> None:
        self._remote, self._text = remote, f"`{command}` on {node}"
        if not command or "\0" in (words := command if isinstance(command, str) else list(map(str, command))):
            raise InputError(f"{command!r} is no command; give a line for the shell, or a list of words")
        self._number = remote("start_job", node, words, given)
        self._done: Completed | None = None

    def _end(self, timeout_s: float | None, stop: bool = False) -> Completed | None:
        self._done = self._done or self._remote("end", self._number, timeout_s, stop) or self._done
        return self._done

    @property
    def returncode(self) -> int | None:
        return done.returncode if (done := self._end(0)) else None

    @property
    def stdout(self) -> str:
        return str(done.stdout if (done := self._end(0)) else self._remote("output", self._number) or "")

    def wait(self, timeout_s: float | None = None) -> Completed:
        if not (done := self._end(timeout_s)):
            raise RunError(f"{self._text} is still running after {timeout_s} s")
        return done

    def wait_for(self, text: str, timeout_s: float = 30) -> None:
        deadline_s = time.monotonic() + timeout_s
        while text not in self.stdout:
            if self._done or time.monotonic() > deadline_s:
                why = f"it ended, saying {self._done.stderr.strip()!r}" if self._done else "time ran out"
                raise RunError(f"{self._text} never printed {text!r}: {why}")
            time.sleep(0.01)

    def stop(self) -> Completed:
        return cast(Completed, self._end(None, stop=True))


class Pinging:
    """A ping that goes on until it is stopped."""

    def __init__(self, process: Process, interval_s: float) -> None:
        self._process, self._interval_s = process, interval_s

    def stop(self) -> Ping:
        return read_ping(self._process.stop(), self._interval_s, stopped=True)


class LiveNode:
    """A host or a switch. A switch has no `ip` or `mac`."""

    def __init__(self, remote: Remote, name: str, ip: str | None, mac: str | None) -> None:
        self._remote, self.name, self.ip, self.mac = remote, name, ip, mac

    def __str__(self) -> str:
        return self.name

    __repr__ = __str__

    def start(self, command: Command, *, input: str = "") -> Process:
        return Process(self._remote, self.name, command, input)

    def run(self, command: Command, *, input: str = "", timeout_s: float | None = None) -> Completed:
        process = self.start(command, input=input)
        try:
            return process.wait(timeout_s)
        finally:
            process.stop()


class LiveLink:
    """The links from one node to another. Where a direction matters, it is from the first to the second."""

    def __init__(self, remote: Remote, channels: list[int], control_layer: str | None) -> None:
        self._remote, self._channels, self._control_layer = remote, channels, control_layer

    def down(self) -> None:
        self._remote("set_links", self._channels, False)

    def up(self) -> None:
        self._remote("set_links", self._channels, True)

    def change(self, *, one_way: bool = False, **properties: Any) -> None:
        self._remote("change", self._channels, properties, one_way)

    @property
    def shape(self) -> Shape:
        if len(self._channels) > 1:
            raise InputError("these nodes have several links; pick one by its interface, like s1-eth2")
        return cast(Shape, self._remote("shape", self._channels[0]))

    def counters(self) -> LinkCounters:
        return cast(LinkCounters, self._remote("link_counters", self._channels))

    @contextmanager
    def capture(self) -> Iterator[Any]:
        """Gives a scapy PacketList, which holds the frames of both directions once the block has ended."""
        from routebed.testbed.mininet.live.captures import read_frames

        links, packets = [channel // 2 for channel in self._channels], read_frames([])
        self._remote("begin_capture", links)
        try:
            yield packets
        finally:
            files = [self._remote("end_capture", link) for link in links]
            layer = self._control_layer and resolve_name(self._control_layer)
            packets.res += read_frames(files, layer, self._remote("is_plain", self._channels[0])).res


Named = str | LiveNode


class LiveNetwork:
    def __init__(
        self, remote: Remote, topology: Topology, notes: Sequence[str], control_layer: str | None
    ) -> None:
        self._remote, self._control_layer = remote, control_layer
        self.topology = topology
        self.notes = [*topology.notes, *notes]
        names = name_nodes(topology)
        self.switches = [LiveNode(remote, name, None, None) for name in names.switches]
        self.hosts = [
            LiveNode(remote, name, host.ip, host.mac)
            for name, host in zip(names.hosts, topology.all_hosts, strict=True)
        ]
        self._nodes = {node.name: node for node in self.switches + self.hosts}

    def __getitem__(self, name: Named) -> LiveNode:
        return self._nodes.get(str(name)) or self._nodes[self._remote("name_of", str(name), False)]

    def __contains__(self, name: object) -> bool:
        return str(name) in self._nodes

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def _host(self, name: Named) -> LiveNode:
        return self._nodes[self._remote("name_of", str(name), True)]

    def link(self, near: Named, far: Named | None = None) -> LiveLink:
        channels = self._remote("find.channels", str(near), None if far is None else str(far))
        return LiveLink(self._remote, channels, self._control_layer)

    def add_link(self, near: Named, far: Named, **properties: Any) -> LiveLink:
        return LiveLink(
            self._remote, [self._remote("add_link", str(near), str(far), properties)], self._control_layer
        )

    def add_host(self, name: str, switch: Named, **properties: Any) -> LiveNode:
        host = self._remote("add_host", name, str(switch), properties)
        self.hosts.append(self._nodes.setdefault(name, LiveNode(self._remote, name, host.ip, host.mac)))
        return self._nodes[name]

    def setup(self, source: Named, destination: Named) -> Lightpath:
        return cast(Lightpath, self._remote("set_up_lightpath", str(source), str(destination)))

    def release(self, lightpath: Lightpath) -> None:
        self._remote("release_lightpath", lightpath.number)

    def lightpaths(self) -> list[Lightpath]:
        return list(self._remote("ask", "lightpaths"))

    def _start_ping(self, source: Named, target: Named, *options: Any) -> Process:
        try:
            address = str(IPv4Address(str(target)))
        except ValueError:
            address = str(self._host(target).ip)
        return self._host(source).start(ping_command(address, *options))

    def ping(
        self,
        source: Named,
        target: Named,
        *,
        count: int = 5,
        interval_s: float = 0.2,
        size: int = 56,
        timeout_s: float = 3,
    ) -> Ping:
        if count < 1:
            raise InputError("count must be 1 or more; start_ping pings without end")
        return read_ping(
            self._start_ping(source, target, count, interval_s, size, timeout_s).wait(), interval_s
        )

    def start_ping(
        self, source: Named, target: Named, *, interval_s: float = 0.01, size: int = 56
    ) -> Pinging:
        process = self._start_ping(source, target, None, interval_s, size, 1)
        process.wait_for("PING")
        return Pinging(process, interval_s)

    def iperf(
        self, client: Named, server: Named, *, udp: bool = False, rate: str | None = None, seconds: int = 5
    ) -> Iperf:
        if not (isinstance(seconds, int) and seconds > 0) or (udp and rate is None):
            raise InputError("give iperf whole seconds and, for UDP, a rate like 5Mbps")
        try:
            options = [] if rate is None else ["--bitrate", f"{parse_rate(rate):.0f}"]
        except ValueError as error:
            raise InputError(f"rate: {error}") from None
        return cast(Iperf, self._remote("iperf", str(client), str(server), udp, seconds, options))

    def trace(self, source: Named, target: Named) -> list[str]:
        return list(self._remote("trace", str(source), str(target)))

    def entries(self, switch: Named) -> list[Share]:
        return list(self._remote("ask", "entries", self._remote("find.switch", str(switch))))

    def counters(self) -> dict[tuple[str, str], float]:
        return dict(self._remote("ask", "counters"))

    def fidelity(self, *, reset: bool = False) -> Verdict:
        return cast(Verdict, self._remote("fidelity", reset))
