"""Captured frames as scapy packets. Importing scapy takes a second, so only a capture does."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether
from scapy.plist import PacketList
from scapy.utils import RawPcapReader

from routebed.controllers.openflow import frames


class Frame(Ether):
    """An Ethernet frame that knows what routebed's switches keep in its addresses."""

    match_subclass = True

    def _carried(self) -> tuple[int, int] | None:
        return frames.read_destination(int(self.dst.replace(":", ""), 16))

    @property
    def state(self) -> int | None:
        """The packet's state or route label, between two switches."""
        return None if (carried := self._carried()) is None else carried[0]

    @property
    def mark(self) -> int | None:
        return None if (carried := self._carried()) is None else carried[1]

    @property
    def control(self) -> bool:
        """Whether it is a message between algorithms."""
        return UDP in self and self[UDP].dport == frames.CONTROL_PORT


class PlainFrame(Frame):
    """A frame on a host's link, or under a Ryu app. Its addresses are real, whatever they look like."""

    def _carried(self) -> None:
        return None


def read_frames(files: Sequence[bytes], control_layer: Any = None, plain: bool = False) -> PacketList:
    """The frames of some pcap files, in order of time. `control_layer` decodes the control messages."""
    found = []
    for content in files:
        for data, header in RawPcapReader(io.BytesIO(content)):  # type: ignore[arg-type]
            frame = (PlainFrame if plain else Frame)(data)
            if control_layer and frame.control:
                payload = bytes(frame[UDP].payload)
                frame[UDP].remove_payload()
                frame[UDP].add_payload(control_layer(payload))
            frame.time = header.sec + header.usec / 1e9
            found.append(frame)
    return PacketList(sorted(found, key=lambda frame: frame.time), name="capture")
