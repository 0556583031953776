"""The one Open vSwitch that a script's switches share, as on a machine set up for Mininet."""

from __future__ import annotations

import fcntl
import json
import re
import socket
import sys
import termios
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import Daemons
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.testbed.mininet.script.limits import SwitchLoad
from routebed.testbed.mininet.script.qos import Qos
from routebed.testbed.mininet.switches.ovs_daemons import OvsDaemons

_FULL = 0.9
_SET_UP_S = 2.0
"""How long a script may take to give a new tunnel its route."""


class SharedSwitch:
    """`environment` is added to that of ovs-vswitchd."""

    def __init__(self, daemons: Daemons, environment: dict[str, str], *, kernel: bool) -> None:
        self._kernel = kernel
        (ovs := OvsDaemons(daemons)).start_database()
        self._database, self._read_bytes = ovs.database, ovs.database.stat().st_size
        self._pid = ovs.start_forwarding(environment).pid
        self.load = None if kernel else SwitchLoad(self._pid)
        self._calling = threading.Lock()
        self._sender: socket.socket | None = None
        self._unrouted: dict[str, float] = {}
        self.qos = None if kernel else Qos(self._pid, self.call)

    @cached_property
    def _control(self) -> socket.socket:
        control = socket.socket(socket.AF_UNIX)
        control.connect(str(RUN_FOLDER / f"ovs-vswitchd.{self._pid}.ctl"))
        return control

    def call(self, method: str, *words: str) -> str:
        """As `ovs-appctl`, without the milliseconds that a process takes to start."""
        received = b""
        with self._calling:
            try:
                self._control.sendall(json.dumps({"id": 0, "method": method, "params": words}).encode())
                while not re.search(rb'(null|[^\\]"|:0)}$', received[-8:]):
                    if not (more := self._control.recv(1 << 20)):
                        raise ConnectionError("it hung up")
                    received += more
            except OSError as error:
                raise RunError(f"ovs-vswitchd cannot be reached: {error}") from None
        if (answer := json.loads(received))["error"]:
            raise RunError(answer["error"])
        return str(answer["result"])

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
        for address in re.findall(rb'"remote_ip","([\d.]+)"', changes):
            self._unrouted.setdefault(address.decode(), time.monotonic())
        if changes or (shaped and not self._sender):  # It opens that socket only for its first frame.
            for copy in netns.deepen_packet_sockets(self._pid):
                if self._sender or copy.getsockname()[0]:
                    copy.close()
                else:
                    self._sender = copy

    def is_choked(self) -> bool:
        """Whether the ports' queues have filled the one socket by which the switches send.

        Only an ordinary user's is small enough for that.
        """
        if not self._sender:
            return False
        waiting = int.from_bytes(fcntl.ioctl(self._sender, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
        return waiting > _FULL * self._sender.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)

    def dead_tunnels(self, ended: bool) -> Iterator[str]:
        """Call this often too. In userspace, a tunnel's frames can leave only through one of the switches."""
        for address, since_s in list(self._unrouted.items()):
            if self._leaves_by_switch(address):
                del self._unrouted[address]
            elif ended or time.monotonic() > since_s + _SET_UP_S:
                yield (
                    f"the tunnel to {address} carries nothing, since without the openvswitch module the"
                    " route to a tunnel's far end must leave by a switch; give the local address to a"
                    " switch's own interface, or join two switches with a link or a patch port"
                )

    def _leaves_by_switch(self, address: str) -> bool:
        try:
            device = re.search(r"dev (\S+)", self.call("ovs/route/lookup", address))
        except RunError:
            return False
        return bool(device and Path(RUN_FOLDER, f"{device[1]}.mgmt").exists())
