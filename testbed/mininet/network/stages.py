"""Builds the qdiscs of `tc.py` for a network, and the nftables rules that lead frames through them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from routebed.controllers.openflow import frames
from routebed.testbed.mininet.network import tc
from routebed.testbed.mininet.network.links import MTU, interface
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.topologies.model import Shape, show_mac


@dataclass(frozen=True)
class Stages:
    """The channels of the namespace of the process `inside`, or of our own.

    The `carried` channels are not shaped. Frames on those `to_switches` get a tag.
    """

    shaped: Sequence[int]
    carried: Sequence[int]
    to_switches: Collection[int]
    half_duplex: Collection[int]
    scale: float = 1
    inside: int | None = None

    def sharers(self, channel: int) -> range:
        """The channels that wait under the same HTB as this one. It is the first one's."""
        if channel in self.half_duplex:
            return range(channel & ~1, (channel | 1) + 1)
        return range(channel, channel + 1)

    def build(self, shape: Shape) -> None:
        """Give every shaped channel its stages. The interfaces `w<c>` must exist."""
        pairs = [tc.stages(channel)[:2] for channel in self.shaped]
        lines = [
            f"link add {queue} up mtu {MTU} type veth peer name {transmitter} mtu {MTU}"
            for queue, transmitter in pairs
        ]
        lines += [f"link set {transmitter} up" for _, transmitter in pairs]
        command(["ip", "-batch", "-"], inside=self.inside, lines=lines)
        lines = [line for channel in self.shaped for line in tc.netem_lines(channel, shape, self.scale)]
        for sharers in dict.fromkeys(map(self.sharers, self.shaped)):
            lines += tc.queue_lines(sharers[0], [shape] * len(sharers), self.scale, new=True)
        command(["tc", "-batch", "-"], inside=self.inside, lines=lines)
        chains = [
            f"chain {device} {{ type filter hook ingress device {device} priority 0; {rule}; }}"
            for device, rule in self._rules().items()
        ]
        table = ["table netdev links {", "chain to_switch {}", "chain to_host {}", *chains, "}"]
        command(["nft", "-f", "-"], inside=self.inside, lines=table)

    def stamp(self, tags: Sequence[int]) -> None:
        sources = ", ".join(f"{n}: {show_mac(frames.source_field(tag=tag))}" for n, tag in enumerate(tags))
        draw = f"ether saddr set numgen random mod {len(tags)} map {{ {sources} }}"
        discard = f"ether daddr {show_mac(frames.DISCARD)} drop"
        lines = [
            "flush chain netdev links to_switch",
            f"add rule netdev links to_switch {discard}",
            f"add rule netdev links to_switch meta protocol ip {draw}",
            f"add rule netdev links to_host {discard}",
        ]
        command(["nft", "-f", "-"], inside=self.inside, lines=lines)

    def _rules(self) -> dict[str, str]:
        """What becomes of the frames that come in by each interface."""

        def jump(channel: int) -> str:
            return "jump to_switch;" if channel in self.to_switches else "jump to_host;"

        rules = {interface(each): f"{jump(each)} fwd to {interface(each ^ 1)}" for each in self.carried}
        for channel in self.shaped:
            queue, transmitter, line = tc.stages(channel)
            stamp = jump(channel)
            # Queue a copy: the frame itself would count against its sender's socket, and throttle it.
            rules[interface(channel)] = f"{stamp} dup to {queue} drop"
            rules |= {transmitter: f"fwd to {transmitter}", queue: f"fwd to {line}"}
            if channel in self.half_duplex and channel % 2:
                # The priority picks this direction's class in the even channel's HTB. The mark brings the
                # frame back to its own transmitter, and is then cleared.
                shared, way_out, _ = tc.stages(channel - 1)
                rules[interface(channel)] = (
                    f"{stamp} meta priority set 1:2 meta mark set 1 dup to {shared} drop"
                )
                rules[way_out] = f"meta mark 1 meta mark set 0 fwd to {transmitter}; {rules[way_out]}"
        return rules
