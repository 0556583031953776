"""Native switches. They exist only inside the wire, with no namespace or interfaces."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from routebed.basics.errors import InputError
from routebed.controllers.openflow import frames
from routebed.testbed.core import ffi
from routebed.testbed.mininet.network.objects import FixedSwitch
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.network.switches import Sighting, Switches, Watcher
from routebed.testbed.mininet.switches.native_plane import NativePlane
from routebed.testbed.result import Row
from routebed.topologies.model import Topology

_HOST_BYTES, _ENTRY_BYTES = 1 << 20, 1000


class NativeSwitch(FixedSwitch):
    controlIntf = None

    def startShell(self, mnopts: str | None = None) -> None:
        """There is nothing to start."""

    def refuse_command(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"{self.name} is a native switch, which runs no commands; look at its entries, trace a packet or"
            " capture a link, or start with `--switches ovs`"
        )

    cmd = sendCmd = popen = dpctl = refuse_command

    def __repr__(self) -> str:
        return f"<NativeSwitch {self.name}: {','.join(self.intfNames())}>"


class NativeSwitches(Switches):
    datapath, frames_per_packet, node_class = "native", 1, NativeSwitch
    inspection = "a trace shows where packets go"

    @staticmethod
    def memory_bytes(topology: Topology) -> int:
        return len(topology.hosts or topology.nodes) * _HOST_BYTES + len(topology.nodes) ** 2 * _ENTRY_BYTES

    @staticmethod
    def load_plane() -> type:
        return NativePlane

    def wire_settings(self, southbound: Southbound) -> dict[str, Any]:
        return {
            "native": True,
            "traceable": self.network.scenario.is_live,
            "queues": southbound.queues,
            "mark_shift": frames.STATE_MASK.bit_length(),
            "state_address": frames.destination_field(0),
            "switch_address": frames.source_field(),
        }

    @contextmanager
    def watch(self, token: bytes) -> Iterator[Watcher]:
        def read() -> Sighting:
            seen = ffi.from_buffer("rb_sighting *", os.read(watcher, ffi.sizeof("rb_sighting")))
            return Sighting(seen.channel, seen.state, seen.dropped)

        with self.network.wire.trace(token) as watcher:
            yield watcher, read

    def facts(self, stats: Any) -> Row:
        return {"crossings": stats.switched}
