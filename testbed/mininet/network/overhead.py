"""Times a frame's crossing of Open vSwitch, which is then taken off the links' delays."""

import socket
import statistics
import struct
import time
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command

_ECHO_TYPE = 0x88B5  # set aside by the IEEE for experiments
_SO_TIMESTAMPNS = 35


def measure_overhead(switch: str, interface: str, logs: Path) -> float:
    """The real time that a switch takes to turn round a frame that is sent to it on `interface`."""
    rule = f"dl_type={_ECHO_TYPE:#x}"
    command(["ovs-ofctl", "add-flow", switch, f"{rule},actions=in_port"])
    frame = b"\x02\0\0\0\0\0" * 2 + struct.pack("!H", _ECHO_TYPE) + bytes(46)
    samples = []
    with netns.packet_socket(interface) as handle:
        handle.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        handle.settimeout(10)
        for _ in range(21):
            time.sleep(0.002)
            sent_ns = time.time_ns()
            handle.send(frame)
            try:
                seconds, nanoseconds = struct.unpack("qq", handle.recvmsg(64, 64)[1][0][2])
            except TimeoutError:
                raise RunError(f"{switch} forwards nothing; see {logs}") from None
            samples.append((seconds * 10**9 + nanoseconds - sent_ns) / 1e9)
    command(["ovs-ofctl", "del-flows", switch, rule])
    # This time is taken off every link's delay, so a busy moment must not inflate it: take the lower
    # quartile.
    return float(statistics.quantiles(samples)[0])
