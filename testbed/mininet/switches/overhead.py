"""Times a frame's crossing of Open vSwitch, which is then taken off the links' delays."""

import select
import statistics
import time
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import taps
from routebed.testbed.mininet.sandbox.daemons import command

_ECHO_TYPE = b"\x88\xb5"  # set aside by the IEEE for experiments


def measure_overhead(switch: str, interface: str, logs: Path) -> float:
    """The real time that a switch takes to turn round a frame that is sent to it on `interface`."""
    rule, samples = f"dl_type=0x{_ECHO_TYPE.hex()}", []
    command(["ovs-ofctl", "add-flow", switch, f"{rule},actions=in_port"])
    with taps.tap(interface, 12, _ECHO_TYPE) as handle:
        (answer := select.poll()).register(handle, select.POLLIN)
        for _ in range(21):
            time.sleep(0.002)
            sent_s = time.monotonic()
            handle.send(b"\x02\0\0\0\0\0" * 2 + _ECHO_TYPE + bytes(46))
            if not (answer.poll(10_000) and (got := taps.receive(handle))):
                raise RunError(f"{switch} forwards nothing; see {logs}")
            samples.append(got[1] - sent_s)
    command(["ovs-ofctl", "del-flows", switch, rule])
    # A busy moment must not shorten every link, so this takes the lower quartile.
    return statistics.quantiles(samples)[0]
