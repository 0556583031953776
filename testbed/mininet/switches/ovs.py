"""Open vSwitch, with a namespace, a database and an ovs-vswitchd for each switch.

One shared daemon would poll every port in one loop, and slow down as the network grows.
"""

import os
import socket
from subprocess import Popen
from typing import Any, ClassVar

from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.objects import FixedSwitch
from routebed.testbed.mininet.network.shells import OwnShell
from routebed.testbed.mininet.network.switches import Switches
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.testbed.mininet.switches.overhead import measure_overhead
from routebed.testbed.mininet.switches.ovs_daemons import (
    OPENFLOW_PORT,
    OvsDaemons,
    local_port,
    userspace_datapath,
)
from routebed.testbed.result import Row
from routebed.topologies.model import Topology

_SWITCH_BYTES = 20 << 20
"""Memory to allow for one switch with its host."""
# With no cached flows, a changed rule acts on the next packet instead of after a revalidation.
_SETTINGS = {"flow-limit": "0", "n-handler-threads": "1", "n-revalidator-threads": "1"}


class Switch(OwnShell, FixedSwitch):
    """Listens for its controller on its own loopback. `ovs-ofctl` reaches it from the whole sandbox."""

    def __init__(self, name: str, **params: Any) -> None:
        self.folder = RUN_FOLDER / f"{name}.d"  # ovs-ofctl would take a plain `s1` for a socket
        self.folder.mkdir()
        (RUN_FOLDER / f"{name}.mgmt").symlink_to(self.folder / f"{name}.mgmt")
        super().__init__(name, **{**params, "inNamespace": True})

    def _popen(self, cmd: list[str], **params: Any) -> Popen[bytes]:
        params["env"] = {**(params.get("env") or os.environ), "OVS_RUNDIR": str(self.folder)}
        return Popen(cmd, **params)

    def dpctl(self, *args: str) -> Any:
        return self.cmd("ovs-ofctl -O OpenFlow15", args[0], self.name, *args[1:])

    def connected(self) -> bool:
        return (self.folder / f"{self.name}.mgmt").exists()


class OpenVSwitches(Switches):
    frames_per_packet, node_class = 4, Switch
    inspection = "`ovs-ofctl dump-flows` on a switch shows what it holds"
    programs: ClassVar = {
        "ovs-vswitchd": "openvswitch-switch",
        "ovsdb-server": "openvswitch-switch",
        "ovs-ofctl": "openvswitch-common",
    }

    @staticmethod
    def memory_bytes(topology: Topology) -> int:
        return len(topology.nodes) * _SWITCH_BYTES

    @staticmethod
    def load_plane() -> type:
        from routebed.testbed.mininet.switches.ovs_plane import OvsPlane  # os-ken is slow to load

        return OvsPlane

    def start(self) -> None:
        """It also times a crossing of the first host's switch."""
        network, databases = self.network, [*map(self._start_database, self.nodes)]
        self._drops, self._sockets = 0, dict[Switch, list[socket.socket]]()
        for switch, daemons in zip(self.nodes, databases, strict=True):
            switch.daemon = daemons.start_forwarding()
        for switch in self.nodes:
            network.daemons.wait_for(switch.connected, f"the switch {switch.name}")
            self._sockets[switch] = netns.deepen_packet_sockets(switch.daemon.pid)
        priority.set_nice(priority.MEASURING)
        channel = network.graph.uplink(0) + 1
        first = network.graph.channels[channel].node
        self.overhead_s = measure_overhead(first, links.interface(channel), network.daemons.folder)
        priority.set_nice(priority.BUILDING)

    def add_port(self, interface: Any) -> None:
        switch, name = interface.node, interface.name
        number = "--", "set", "Interface", name, f"ofport_request={switch.ports[interface]}"
        command(["ovs-vsctl", f"--db=unix:{switch.folder}/db.sock", "add-port", switch.name, name, *number])
        self._sockets[switch] = netns.deepen_packet_sockets(switch.daemon.pid)

    def drops(self) -> int:
        self._drops += sum(netns.missed_frames(each) for own in self._sockets.values() for each in own)
        return self._drops

    def unread_frames(self) -> set[tuple[int, bytes]]:
        oldest = (netns.oldest_frame(each) for own in self._sockets.values() for each in own)
        return {each for each in enumerate(oldest) if each[1]}

    def facts(self, stats: Any) -> Row:
        return {"switch_overhead_s": self.overhead_s / self.network.scenario.time_scale}

    def _start_database(self, switch: Switch) -> OvsDaemons:
        daemons = OvsDaemons(self.network.daemons, switch.folder, f"{switch.name}-", switch.pid)
        row, name = daemons.row, switch.name
        datapath = "system" if self.network.back_ends.datapath == "kernel" else userspace_datapath()
        ports = [row("Port", name=name, interfaces=row("Interface", name=name, type="internal"))]
        for number, interface in switch.intfs.items():
            if number:
                attached = row("Interface", name=interface.name, ofport_request=number)
                ports.append(row("Port", name=interface.name, interfaces=attached))
        if datapath == "dummy" and not self.network.scenario.control.plain_ethernet:
            pair = ["link", "add", "local", "up", "arp", "off", "type", "veth", "peer", "name", name]
            command(["ip", *pair], inside=switch.pid)
            ports.append(
                row(
                    "Port",
                    name="local",
                    interfaces=row("Interface", name="local", ofport_request=local_port()),
                )
            )
        target = f"ptcp:{OPENFLOW_PORT}:127.0.0.1"
        bridge = row(
            "Bridge",
            name=name,
            ports=["set", ports],
            controller=row(
                "Controller", target=target, type="primary", connection_mode="out-of-band", inactivity_probe=0
            ),
            datapath_type=datapath,
            fail_mode="secure",
            other_config=["map", [["datapath-id", switch.dpid], ["disable-in-band", "true"]]],
        )
        daemons.start_database(bridges=bridge, other_config=["map", list(_SETTINGS.items())])
        return daemons
