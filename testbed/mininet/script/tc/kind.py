"""What routebed must know of a kind of qdisc in order to stand in for it."""

import struct
from typing import Any, ClassVar

from routebed.testbed.mininet.sandbox import netlink
from routebed.testbed.mininet.script.tc.messages import UnsupportedError, u32


class Kind:
    """One qdisc's options. This base suits the kinds whose options are a flat list of 32-bit numbers."""

    has_class = False
    """Whether it takes one child, as netem and RED do."""
    defaults: ClassVar[dict[int, int]] = {}
    unsupported: ClassVar[dict[int, str]] = {}
    """tc's words for the options that the wire lacks, by their attributes."""

    def __init__(self) -> None:
        self.values = {key: u32(value) for key, value in self.defaults.items()}

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def change(self, options: bytes) -> None:
        given = netlink.unpack(options)
        for key in given.keys() & self.unsupported.keys():
            if any(given[key]):
                raise UnsupportedError(f"{self.name}'s `{self.unsupported[key]}`")
        self.values = self.values | given

    def options(self) -> bytes:
        """As the kernel would describe them."""
        return netlink.pack(self.values)

    def settings(self) -> dict[str, Any]:
        """Fields of an rb_qdisc_settings."""
        raise NotImplementedError

    def plain_loss(self, is_paced: bool) -> int | None:
        """If it acts as a plain queue with random loss, that loss as a fraction of 2**32. Otherwise None.

        `is_paced` says whether another qdisc can make frames wait in it. Nothing waits for a veth itself.
        """
        return None if is_paced else 0

    def statistics(self, counters: Any) -> bytes:
        """The statistics that are its kind's own, from an rb_qdisc_counters."""
        return b""

    def read(self, key: int, layout: str) -> tuple[int, ...]:
        """An attribute's fields, which are 0 if it is missing."""
        return struct.unpack_from(layout, self.values.get(key, b"").ljust(struct.calcsize(layout), b"\0"))

    def number(self, key: int) -> int:
        return self.read(key, "I")[0]
