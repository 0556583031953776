"""The qdiscs with classes for which the kernel's own HTB can stand in, with no help from the wire."""

import errno
import struct

from routebed.testbed.mininet.sandbox import bpf, netlink
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.kind import Kind
from routebed.testbed.mininet.script.tc.messages import UnsupportedError


class Scheduler(Kind):
    def options(self) -> bytes:
        return self._options

    def change(self, options: bytes) -> None:
        self._options = options


class Prio(Scheduler):
    """Each band is a class with no limit. HTB serves such classes strictly by their priorities."""

    _LAYOUT = struct.Struct("i16s")
    _MOST_BANDS = 8
    _PRIORITIES_BY_TOS = ((0x08, 2), (0x10, 6), (0x18, 4))

    def change(self, options: bytes) -> None:
        self.bands, self._bands_by_priority = self._LAYOUT.unpack_from(
            options.ljust(self._LAYOUT.size, b"\0")
        )
        if not 2 <= self.bands <= 16 or max(self._bands_by_priority) >= self.bands:
            raise OSError(errno.EINVAL, "")
        if self.bands > self._MOST_BANDS:
            raise UnsupportedError(f"a prio of more than {self._MOST_BANDS} bands")
        super().change(options)

    def program(self, handle: int, reads_tos: bool) -> list[bpf.Step]:
        """Gives a frame's band by the priomap. Linux sets a priority from the TOS, but not on a switch."""
        classes = [handle | band + 1 for band in self._bands_by_priority]
        steps: list[bpf.Step] = []
        for tos, priority in self._PRIORITIES_BY_TOS if reads_tos else ():
            steps += (
                bpf.load(15, 1),
                (bpf.AND, 0, 0, 0x18),
                (bpf.IF_EQUAL, 0, 1, tos),
                bpf.give(classes[priority]),
            )
        return [bpf.load(12, 2), (bpf.IF_EQUAL, 0, len(steps), 0x0800), *steps, bpf.give(classes[0])]


class Hfsc(Scheduler):
    """A class whose service curves are straight lines is an HTB class with a rate and a ceiling."""

    @property
    def default_minor(self) -> int:
        return int(struct.unpack_from("H", self._options.ljust(2, b"\0"))[0])

    @staticmethod
    def as_htb_class(options: bytes, is_top: bool) -> netlink.Attributes:
        curves = {key: struct.unpack("3I", value) for key, value in netlink.unpack(options).items()}
        real_time, shared, upper = (curves.get(key, (0, 0, 0))[2] for key in (1, 2, 3))
        if any(span and first != then for first, span, then in curves.values()):
            raise UnsupportedError("an hfsc curve with two slopes")
        if not real_time or shared not in (0, real_time):
            raise UnsupportedError("an hfsc class whose `ls` is not its `rt`")
        ceiling = (upper or 1 << 40) if shared else real_time
        # An HTB class borrows only from a parent class.
        return messages.htb_class(ceiling if is_top else real_time, ceiling)
