"""Watches the limits that the sandbox cannot apply or raise, and tells when one has changed the run."""

import contextlib
import os
import socket
import struct
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from routebed.testbed.mininet.sandbox import netlink, netns

_SPAN_S, _BUSY = 2.0, 0.9
_EXCESS = 1.1
"""A host may pass its limit by this factor, since Linux samples processor time only at each tick."""
_GET_NEIGHBOUR_TABLE, _MOST_ENTRIES, _STATISTICS = 66, 4, 7


def cpu_s(pid: int | str) -> float:
    """The processor time of a process, and of the children that it has waited for."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


class CpuLimits:
    """Mininet applies them with control groups of the machine, which would outlive a run that is killed."""

    def __init__(self) -> None:
        self._limits: dict[int, tuple[str, float]] = {}
        self._sampled_s, self._used_s = time.monotonic(), dict[int, float]()

    def set(self, pid: int, name: str, cores: float) -> None:
        """Limit the host whose shell is `pid`. A negative limit is none."""
        self._limits = self._limits | {pid: (name, cores)}

    def review(self) -> Iterator[str]:
        span_s = time.monotonic() - self._sampled_s
        if span_s < _SPAN_S or not self._limits:
            return
        homes, by_home = {}, Counter[int]()
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                homes[int(folder.name)] = home = (folder / "ns/net").stat().st_ino
                by_home[home] += round(1000 * cpu_s(folder.name))
        before, self._sampled_s = self._used_s, self._sampled_s + span_s
        self._used_s = {pid: by_home[homes[pid]] / 1000 for pid in self._limits if pid in homes}
        for pid in self._used_s.keys() & before.keys():
            name, cores = self._limits[pid]
            if 0 < cores < (used := (self._used_s[pid] - before[pid]) / span_s) / _EXCESS:
                self.set(pid, name, -1)
                yield (
                    f"{name} used {used:.0%} of a core, above its CPU limit of {cores:.0%}, which the sandbox"
                    " cannot apply; raise the limit, or give the host less work"
                )


class SwitchLoad:
    """In userspace, one process forwards for all the switches."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._sampled = self._sample()

    def _sample(self) -> tuple[float, float, dict[str, int]]:
        rows = [line.split() for line in Path("/proc/net/dev").read_text().splitlines()[2:]]
        sent_bytes = {row[0]: int(row[9]) for row in rows if row[0] != "lo:"}
        busy_s = cpu_s(self._pid)
        with contextlib.suppress(FileNotFoundError):  # On a crowded machine it also waits for a processor.
            busy_s += int(Path(f"/proc/{self._pid}/schedstat").read_text().split()[1]) / 1e9
        return time.monotonic(), busy_s, sent_bytes

    def saturated_bps(self) -> float | None:
        """The rate of the busiest port, if the process has just been busy throughout. Call this often."""
        then_s, used_s, sent_bytes = self._sampled
        if (span_s := time.monotonic() - then_s) < _SPAN_S:
            return None
        self._sampled = _, now_used_s, now_sent = self._sample()
        if now_used_s - used_s < _BUSY * span_s:
            return None
        return 8 * max((now_sent[port] - sent_bytes.get(port, 0) for port in now_sent), default=0) / span_s


class ArpTable:
    """All namespaces share one table, whose size only the machine's own can change."""

    def __init__(self) -> None:
        with netns.enter(netns.create()):  # With no interfaces there, the answers are short.
            self._socket = netlink.open_socket()
        self._overflows = self._read()[1]

    def _read(self) -> tuple[int, int]:
        table = netlink.ask(
            self._socket, _GET_NEIGHBOUR_TABLE, netlink.DUMP, struct.pack("B3x", socket.AF_INET)
        )
        fields = netlink.unpack(table[0].body[4:])
        [size] = struct.unpack("I", fields[_MOST_ENTRIES])
        [overflows] = struct.unpack_from("80xQ", fields[_STATISTICS])
        return size, overflows

    def review(self) -> Iterator[str]:
        size, overflows = self._read()
        if overflows > self._overflows:
            yield (
                f"packets were lost because the machine's ARP table, of {size:,} entries, was full; outside"
                f" routebed, run `sudo sysctl -w net.ipv4.neigh.default.gc_thresh3={max(16384, 4 * size)}`,"
                " or give Mininet autoStaticArp=True"
            )
