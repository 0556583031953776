"""The one Open vSwitch that a script's switches share, as on a machine set up for Mininet."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import Daemons
from routebed.testbed.mininet.switches.ovs_daemons import OvsDaemons

_BUSY = 0.9
_NOT_IN_USERSPACE = {
    rb'"Queue":\{': "without the openvswitch module, all of a port's traffic takes its queue 0, whatever"
    " `set_queue` says; OpenFlow meters do work",
    rb'"ingress_policing_rate":[1-9]': "without the openvswitch module, ingress policing has no effect; use a"
    " TCLink or an OpenFlow meter",
}


class SharedSwitch:
    def __init__(self, daemons: Daemons, *, kernel: bool) -> None:
        self._kernel = kernel
        (ovs := OvsDaemons(daemons)).start_database()
        self._database, self._read_bytes = ovs.database, ovs.database.stat().st_size
        self._pid = ovs.start_forwarding().pid
        self._sampled = time.monotonic(), self._cpu_s()

    def review(self, shaped: bool) -> Iterator[str]:
        """Call this often. It gives notes on what the script has asked of the switch and will not get."""
        # The database's file is a log of its changes, as JSON.
        self._read_bytes = min(self._read_bytes, self._database.stat().st_size)  # it is compacted at times
        with self._database.open("rb") as file:
            file.seek(self._read_bytes)
            changes = file.read()
        self._read_bytes += len(changes)
        for name in re.findall(rb"could not open network device (\S+) \(No such device", changes):
            if not re.search(rb"-eth\d+$", name):  # Mininet deletes links before their switches
                yield f"the sandbox has no interface {name.decode()}, and cannot reach the machine's own"
        for address in re.findall(rb'"target":"(?:tcp|ssl):([\d.]+)', changes):
            if not netns.has_route(address.decode()):
                yield f"a switch is to call {address.decode()}, to which the sandbox has no route"
        if self._kernel:
            return
        yield from (note for pattern, note in _NOT_IN_USERSPACE.items() if re.search(pattern, changes))
        if changes:
            for copy in netns.deepen_packet_sockets(self._pid):
                copy.close()
        if self._was_saturated() and shaped:
            yield (
                "the switches' one process used a whole core, so rates and delays measured just now were"
                " partly the machine's; lower `bw`, or use fewer switches"
            )

    def _was_saturated(self) -> bool:
        (then_s, used_s), now_s = self._sampled, time.monotonic()
        if now_s - then_s < 2:
            return False
        self._sampled = now_s, self._cpu_s()
        return self._sampled[1] - used_s > _BUSY * (now_s - then_s)

    def _cpu_s(self) -> float:
        fields = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")
