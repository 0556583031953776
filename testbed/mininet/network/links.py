"""What a link back end does, and how the network is cabled for it.

Every link, a host's too, is two veth pairs that meet in the sandbox's own namespace. There the back end
carries frames across: channel c comes in by the interface `w<c>` and goes out by `w<c ^ 1>`.
"""

from collections.abc import Sequence
from typing import Any, Protocol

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


class Links(Protocol):
    """A link back end. Shapes are in the experiment's units: the back end applies the time scale."""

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
