"""What a link back end does, and how the network is cabled for it.

Every link, a host's too, is two veth pairs that meet in the sandbox's own namespace. There the back end
carries frames across: channel c comes in by the interface `w<c>` and goes out by `w<c ^ 1>`.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.topologies.model import Shape

FIRST_IFINDEX = 100_000
"""The interface index of `w0`.

It is far from the nodes' own indexes, because the kernel reports a veth's lost carrier at once only if its
two ends' indexes differ.
"""
MTU = 65_535
"""Of the interfaces between two nodes, so that only the nodes' own limit a frame."""


def interface(channel: int) -> str:
    return f"w{channel}"


End = tuple[str, str | None, int | Path]
"""A node's interface: its name, its MAC if it has a set one, and its namespace's file or process."""


def cable(ends: Mapping[int, End], inside: int | Path | None = None, mtu: int = 1500) -> None:
    """Make each channel's veth pair, from its node to the back end's namespace `inside`, or else to ours."""
    lines = []
    for channel, (name, mac, pid) in ends.items():
        if re.search(r"""[\s#'"\\]""", name + (mac or "")):  # `ip` would read these as its own syntax.
            raise RunError(f"an interface cannot be called {name!r}, or have the address {mac!r}")
        lines.append(
            f"link add {interface(channel)} index {FIRST_IFINDEX + channel} up mtu {MTU} type veth"
            f" peer name {name} mtu {mtu} netns {pid}{f' address {mac}' if mac else ''}"
        )
    command(["ip", "-batch", "-"], inside=inside, lines=lines)
    for name, _, pid in ends.values():
        with netns.enter(pid):
            netns.stop_offload(name)


class Links(Protocol):
    """A link back end. Shapes are in the experiment's units: the back end applies the time scale."""

    def add(self, channels: Sequence[int]) -> None:
        """Begin to carry these channels of the graph, which have been cabled."""

    def shape(self, channel: int, shape: Shape) -> None:
        """Change a channel while it runs. Channels start up and unshaped."""

    def set_up(self, link: int, up: bool) -> None:
        """Taking a link down loses the frames on it."""

    def counters(self) -> Any:
        """An rb_counters[] by channel. Its elements do not keep it alive."""

    def stamp(self, tags: Sequence[int]) -> None:
        """From now on, give each IPv4 frame that goes to a switch one of these tags, at random."""

    def close(self) -> None:
        """Stop carrying frames."""
