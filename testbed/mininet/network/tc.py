"""The qdiscs that shape a channel on netem, as tc commands.

A shaped channel c is three qdiscs in a row, joined by nftables rules and the veth pair `q<c>`, `t<c>`:

    w<c>  ->  q<c>: HTB and a FIFO  ->  t<c>: netem rate  ->  w<c ^ 1>: netem delay
              the frames that wait      the frame being sent  the frames in flight

HTB lets a frame go when its sending would begin. The second stage adds the sending time, so that a link
stores and forwards as the wire's does. The two directions of a half-duplex link have a FIFO each under the
even channel's HTB, which gives them one rate to share.
"""

from __future__ import annotations

from collections.abc import Sequence

from routebed.testbed.mininet.network.links import interface
from routebed.topologies.model import Shape

_NO_RATE_BPS = 10**12
_NO_LIMIT = 2**31 - 1
_SLACK_S = 0.001
"""How late HTB's timer may be before the link loses capacity."""


def stages(channel: int) -> tuple[str, str, str]:
    """The interfaces of a channel's queue, transmitter and delay line."""
    return f"q{channel}", f"t{channel}", interface(channel ^ 1)


def layout(shape: Shape) -> object:
    """The properties of a queue that the kernel can change only by making the qdisc anew."""
    return shape.overhead_bytes, bool(shape.queue_bytes), shape.queue_bytes and shape.queue_packets


def queue_lines(channel: int, shapes: Sequence[Shape], scale: float, *, new: bool) -> list[str]:
    """The commands for a channel's HTB. `shapes` has one direction, or both of a half-duplex link.

    The i-th direction is class 1:i, from 1.
    """
    device, verb = f"dev {stages(channel)[0]}", "add" if new else "change"
    charge = f"stab linklayer ethernet overhead {shapes[0].overhead_bytes}"
    lines = [f"qdisc add {device} root handle 1: {charge} htb default 1"] * new
    rates = [_rate(shape, scale) for shape in shapes]
    if len(shapes) == 1:
        paced = _NO_RATE_BPS if _drops_in_transmitter(shapes[0]) else rates[0]
        lines.append(f"class {verb} {device} parent 1: classid 1:1 {_htb(paced, paced)}")
    else:
        # Each direction has next to no rate of its own, so it must borrow every frame's time from class 1:9.
        lines.append(f"class {verb} {device} parent 1: classid 1:9 {_htb(max(rates), max(rates))}")
        for number, rate in enumerate(rates, 1):
            lines.append(f"class {verb} {device} parent 1:9 classid 1:{number} {_htb(8, rate)}")
    for number, shape in enumerate(shapes, 1):
        waiting = (
            _NO_LIMIT if _drops_in_transmitter(shape) else max(_limit(shape, shape.queue_packets) - 1, 1)
        )
        leaf = f"{device} parent 1:{number} handle {2 * number}:"
        if shape.queue_bytes and shape.queue_packets:
            # A FIFO has one limit. SFB, with its own dropping turned off, sets the other one in front of it.
            lines += [f"qdisc add {leaf} sfb limit {waiting} max 65536 target 65535 increment 0"] * new
            leaf = f"{device} parent {2 * number}:1 handle {2 * number + 1}:"
        in_bytes = f"bfifo limit {_limit(shape, shape.queue_bytes)}"
        lines.append(f"qdisc {verb} {leaf} {in_bytes if shape.queue_bytes else f'pfifo limit {waiting}'}")
    return lines


def netem_lines(channel: int, shape: Shape, scale: float) -> list[str]:
    """The commands for a channel's transmitter and delay line.

    Each gives every option, because netem keeps the old value of one that a change leaves out.
    """
    _, transmitter, line = stages(channel)
    sending = f"limit {1 if _drops_in_transmitter(shape) else _NO_LIMIT} rate {_rate(shape, scale)}"
    delay = f"delay {round(shape.delay_s * scale * 1e6)}us {round(shape.jitter_s * scale * 1e6)}us"
    return [
        f"qdisc replace dev {transmitter} root handle 1: netem {sending} {shape.overhead_bytes}",
        # A netem with a rate keeps its frames in order, whatever the jitter.
        f"qdisc replace dev {line} root handle 1: netem limit {_NO_LIMIT} {delay}"
        f" loss {shape.loss * 100:.8f}% rate {_NO_RATE_BPS}",
    ]


def _drops_in_transmitter(shape: Shape) -> bool:
    """A queue of one frame has no waiting room, so HTB passes everything. Half duplex needs HTB's pacing."""
    return _limit(shape, shape.queue_packets) == 1 and not shape.half_duplex


def _limit(shape: Shape, given: int | None) -> int:
    return min(given, _NO_LIMIT) if given and shape.rate_bps else _NO_LIMIT


def _rate(shape: Shape, scale: float) -> int:
    return (
        min(max(round(shape.rate_bps / scale / 8) * 8, 8), _NO_RATE_BPS) if shape.rate_bps else _NO_RATE_BPS
    )


def _htb(rate: int, ceiling: int) -> str:
    burst, ceiling_burst = (max(round(each / 8 * _SLACK_S), 1) for each in (rate, ceiling))
    return f"htb rate {rate} ceil {ceiling} burst {burst} cburst {ceiling_burst} quantum 1514"
