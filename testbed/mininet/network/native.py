"""Native switches as Mininet sees them. They exist only inside the wire, with no namespace or interfaces."""

from __future__ import annotations

from typing import Any, NoReturn

from mininet import node

from routebed.basics.errors import InputError
from routebed.testbed.mininet.network.shells import not_offered


class NativeSwitch(node.Switch):  # type: ignore[misc]
    controlIntf = None
    attach = detach = not_offered("changing a switch's ports", "change the topology, and start again")
    start = stop = terminate = not_offered("starting or stopping a switch", "take its links down or up")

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
