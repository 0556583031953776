"""A learning switch for scripts that want Mininet's default controller, which few machines have.

Run it as that one is run: `python -m routebed.controllers.openflow.learning ptcp:6653`.
"""

import re
import socket
import socketserver
import sys
import threading
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls

from routebed.controllers.openflow.connections import serve_switch, start_app

_IDLE_S = 60
_OLDEST, _LATEST = 1, 6  # the numbers of OpenFlow 1.0 and 1.5


def choose_version(hello: bytes) -> int:
    """The oldest version that a switch offers. Under 1.0, `del-flows` cannot cut the controller off."""
    if len(hello) < 16:  # With no list of versions, the switch speaks all up to its own.
        return _OLDEST
    offered = int.from_bytes(hello[12:16])
    return next((version for version in (1, 3, 4, 5, 6) if offered >> version & 1), _OLDEST)


class _Learning(OSKenApp):  # type: ignore[misc]
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[untyped-decorator]
    def _greet(self, event: Any) -> None:
        switch = event.msg.datapath
        ofp, parser = switch.ofproto, switch.ofproto_parser
        if ofp.OFP_VERSION != _OLDEST:
            _add_flow(
                switch, {}, [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)], priority=0
            )
            return
        # Open vSwitch caches the drop of a packet that came before its controller did, and goes on dropping
        # such packets until its table changes. So change it, with a flow that nothing matches.
        for command in ofp.OFPFC_ADD, ofp.OFPFC_DELETE_STRICT:
            _add_flow(switch, {"in_port": ofp.OFPP_MAX}, [], command=command, priority=0)

    @set_ev_cls(ofp_event.EventOFPPacketIn, [CONFIG_DISPATCHER, MAIN_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_packet(self, event: Any) -> None:
        message, switch = event.msg, event.msg.datapath
        version, parser, learnt = (
            switch.ofproto.OFP_VERSION,
            switch.ofproto_parser,
            vars(switch).setdefault("learnt", {}),
        )
        port = message.in_port if version == _OLDEST else message.match["in_port"]
        destination, source = bytes(message.data[:6]), bytes(message.data[6:12])
        if not source[0] & 1:
            learnt[source] = port
        actions = [parser.OFPActionOutput(learnt.get(destination, switch.ofproto.OFPP_FLOOD))]
        if destination in learnt:
            ends = (
                {"dl_src": source, "dl_dst": destination}
                if version == _OLDEST
                else {"eth_src": source.hex(":"), "eth_dst": destination.hex(":")}
            )
            _add_flow(switch, {"in_port": port, **ends}, actions, priority=1, idle_timeout=_IDLE_S)
        came_in = parser.OFPMatch(in_port=port) if version == _LATEST else port
        switch.send_msg(parser.OFPPacketOut(switch, message.buffer_id, came_in, actions, message.data))


def _add_flow(switch: Any, match: dict[str, Any], actions: list[Any], **fields: Any) -> None:
    ofp, parser = switch.ofproto, switch.ofproto_parser
    if ofp.OFP_VERSION == _OLDEST:
        fields["actions"] = actions
    else:
        fields["instructions"] = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    switch.send_msg(parser.OFPFlowMod(switch, match=parser.OFPMatch(**match), **fields))


def _serve(connection: socket.socket, *_: object) -> Any:
    serve_switch(connection, choose_version(connection.recv(16, socket.MSG_PEEK)))


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = socket.SOMAXCONN


def main(*arguments: str) -> None:
    Path("/proc/self/comm").write_text("controller")
    start_app(_Learning)
    ports = re.findall(r"ptcp:(\d+)", " ".join(arguments))
    for server in [_Server(("", int(port)), _serve) for port in ports or (6633, 6653)]:
        threading.Thread(target=server.serve_forever).start()


if __name__ == "__main__":
    main(*sys.argv[1:])
