"""A Mininet switch with a namespace, a database and an ovs-vswitchd of its own.

One shared daemon would poll every port in one loop, and slow down as the network grows.
"""

import hashlib
import json
import os
import socket
import uuid
from functools import cache
from subprocess import Popen
from typing import Any

from mininet import node

from routebed.testbed.mininet.network.shells import OwnShell, not_offered
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER

OPENFLOW_PORT = 6653
_QUIET = ["--no-chdir", "-vconsole:warn", "-vsyslog:off"]


class Switch(OwnShell, node.Switch):  # type: ignore[misc]
    """Listens for its controller on its own loopback. `ovs-ofctl` reaches it from the whole sandbox."""

    attach = detach = not_offered("changing a switch's ports", "change the topology, and start again")
    start = stop = not_offered("starting or stopping a switch", "take its links down or up")

    def __init__(self, name: str, **params: Any) -> None:
        self.folder = RUN_FOLDER / f"{name}.d"  # ovs-ofctl would take a plain `s1` for a socket
        self.folder.mkdir()
        self._env = {"OVS_RUNDIR": str(self.folder)}
        (RUN_FOLDER / f"{name}.mgmt").symlink_to(self.folder / f"{name}.mgmt")
        super().__init__(name, **{**params, "inNamespace": True})

    def _popen(self, cmd: list[str], **params: Any) -> Popen[bytes]:
        params["env"] = {**(params.get("env") or os.environ), **self._env}
        return Popen(cmd, **params)

    def dpctl(self, *args: str) -> Any:
        return self.cmd("ovs-ofctl -O OpenFlow15", args[0], self.name, *args[1:])

    def connected(self) -> bool:
        return (self.folder / f"{self.name}.mgmt").exists()

    def start_database(self, daemons: Daemons, *, kernel: bool) -> None:
        """Start ovsdb-server on a database that is already filled in, which saves running ovs-vsctl."""
        record = json.dumps(self._configuration(kernel)).encode() + b"\n"
        header = f"OVSDB JSON {len(record)} {hashlib.sha1(record).hexdigest()}\n".encode()
        database = self.folder / "conf.db"
        database.write_bytes(_empty_database() + header + record)
        arguments = ["ovsdb-server", str(database), f"--remote=punix:{self.folder}/db.sock", *_QUIET]
        daemons.start(f"{self.name}-ovsdb-server", arguments, inside=self.pid, env=self._env)

    def start_forwarding(self, daemons: Daemons) -> None:
        # ovs-vswitchd waits a whole second before it tries a missing database again.
        daemons.wait_for(self._database_listens, f"the database of {self.name}")
        # The upcall module would warn all the time that the datapath's cache is full.
        arguments = ["ovs-vswitchd", "--pidfile", *_QUIET, "-vofproto_dpif_upcall:console:err"]
        self.daemon = daemons.start(f"{self.name}-ovs-vswitchd", arguments, inside=self.pid, env=self._env)

    def _database_listens(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.folder / "db.sock")) == 0

    def _configuration(self, kernel: bool) -> dict[str, dict[str, Any]]:
        tables: dict[str, dict[str, Any]] = {}

        def row(table: str, **columns: Any) -> list[str]:
            key = str(uuid.uuid4())
            tables.setdefault(table, {})[key] = columns
            return ["uuid", key]

        ports = [row("Port", name=self.name, interfaces=row("Interface", name=self.name, type="internal"))]
        for number, interface in self.intfs.items():
            if number:
                attached = row("Interface", name=interface.name, ofport_request=number)
                ports.append(row("Port", name=interface.name, interfaces=attached))
        controller = row(
            "Controller",
            target=f"ptcp:{OPENFLOW_PORT}:127.0.0.1",
            type="primary",
            connection_mode="out-of-band",
            inactivity_probe=0,
        )
        bridge = row(
            "Bridge",
            name=self.name,
            ports=["set", ports],
            controller=controller,
            datapath_type="system" if kernel else "netdev",
            fail_mode="secure",
            other_config=["map", [["datapath-id", self.dpid], ["disable-in-band", "true"]]],
        )
        # With no cached flows, a changed rule acts on the next packet instead of after a revalidation.
        settings = {"flow-limit": "0", "n-handler-threads": "1", "n-revalidator-threads": "1"}
        row("Open_vSwitch", bridges=bridge, other_config=["map", list(settings.items())])
        return tables


@cache
def _empty_database() -> bytes:
    path = RUN_FOLDER / "empty.db"
    command(["ovsdb-tool", "create", str(path)])
    return path.read_bytes()


def dial(pid: int) -> socket.socket:
    """An OpenFlow connection to the switch in the namespace of `pid`. Raises OSError if it is not up."""
    return netns.connect(pid, OPENFLOW_PORT)
