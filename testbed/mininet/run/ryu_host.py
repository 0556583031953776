"""A user's Ryu app, in a process of its own."""

from __future__ import annotations

from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.switch import dial
from routebed.testbed.mininet.run.controller import Child


class RyuHost(Child):
    def __init__(self, app: Path) -> None:
        super().__init__(partial(_serve, app))

    def attach(self, network: Network) -> None:
        """Return once the app has met every switch."""
        self._ask([switch.pid for switch in network.switches])


def _serve(app: Path, channel: Connection) -> None:
    from routebed.controllers.openflow.ryu import start

    dials = [partial(dial, pid) for pid in channel.recv()]
    start(app, dials, lambda text: channel.send(RunError(text)))
    channel.send(None)
    channel.recv()
