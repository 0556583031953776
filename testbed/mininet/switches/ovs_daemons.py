"""Starts Open vSwitch's two daemons inside the sandbox."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from routebed.testbed.mininet.sandbox.daemons import Daemons, Process, command, listens
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.topologies.hosts import MAX_PORT

OPENFLOW_PORT = 6653
_OFPP_LOCAL = 0xFFFFFFFE
_QUIET = ["--pidfile", "--no-chdir", "-vconsole:warn", "-vsyslog:off"]


def userspace_datapath() -> str:
    """The type of Open vSwitch's userspace datapath for this user.

    `netdev` gives each switch an interface of its own, which needs /dev/net/tun. `dummy` forwards with the
    same code, and has no such interface.
    """
    return "netdev" if os.access("/dev/net/tun", os.W_OK) else "dummy"


def local_port() -> int:
    """The port by which a switch reaches its algorithm: its own interface, or a veth in that one's place."""
    return _OFPP_LOCAL if userspace_datapath() == "netdev" else MAX_PORT


class OvsDaemons:
    """They run in the namespace of the process `inside`, with their sockets in `folder`. Their logs' names
    start with `prefix`. The database holds the `row`s given so far, which saves running ovs-vsctl.
    """

    def __init__(
        self, daemons: Daemons, folder: Path = RUN_FOLDER, prefix: str = "", inside: int = 1
    ) -> None:
        self.database, self._socket = folder / "conf.db", folder / "db.sock"
        self._daemons, self._prefix, self._inside = daemons, prefix, inside
        self._tables: dict[str, dict[str, Any]] = {}

    def row(self, table: str, **columns: Any) -> list[str]:
        """Add a row, and give a reference to it."""
        self._tables.setdefault(table, {})[key := str(uuid.uuid4())] = columns
        return ["uuid", key]

    def start_database(self, **root_columns: Any) -> None:
        self.row("Open_vSwitch", **root_columns)
        record = json.dumps(self._tables).encode() + b"\n"
        header = f"OVSDB JSON {len(record)} {hashlib.sha1(record).hexdigest()}\n".encode()
        self.database.write_bytes(_empty_database() + header + record)
        remotes = f"--remote=punix:{self._socket}", "--remote=db:Open_vSwitch,Open_vSwitch,manager_options"
        self._start("ovsdb-server", str(self.database), *remotes)

    def start_forwarding(self, env: Mapping[str, str] = {}) -> Process:
        # ovs-vswitchd waits a whole second before it tries a missing database again.
        self._daemons.wait_for(lambda: listens(self._socket), f"{self._prefix}ovsdb-server")
        # The upcall module would warn all the time that a datapath with no cache is full.
        options = ["-vofproto_dpif_upcall:console:err"]
        if userspace_datapath() == "dummy":
            options.append("--enable-dummy")
        return self._start("ovs-vswitchd", *options, env=env)

    def _start(self, program: str, *arguments: str, env: Mapping[str, str] = {}) -> Process:
        words, env = [program, *_QUIET, *arguments], {"OVS_RUNDIR": str(self.database.parent), **env}
        return self._daemons.start(self._prefix + program, words, inside=self._inside, env=env)


@cache
def _empty_database() -> bytes:
    path = RUN_FOLDER / "empty.db"
    command(["ovsdb-tool", "create", str(path)])
    return path.read_bytes()
