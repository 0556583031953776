"""A learning switch for scripts that want Mininet's default controller, which few machines have.

Run it as that one is run: `python -m routebed.controllers.openflow.learning ptcp:6653`.
"""

from __future__ import annotations

import contextlib
import re
import socket
import socketserver
import struct
import sys
import threading
from pathlib import Path
from typing import Any

from os_ken.ofproto import ofproto_parser, ofproto_v1_0
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

_HEADER = struct.Struct("!BBHI")
_IDLE_S = 60
_OLDEST = ofproto_v1_0.OFP_VERSION


def choose_version(hello: bytes) -> int:
    """The oldest version that a switch offers. Under 1.0, `del-flows` cannot cut the controller off."""
    if len(hello) < 16:  # With no list of versions, the switch speaks all up to its own.
        return int(_OLDEST)
    offered = int.from_bytes(hello[12:16])
    return next((version for version in (1, 3, 4, 5, 6) if offered >> version & 1), int(_OLDEST))


class _Switch(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError, EOFError):
            self._protocol = ProtocolDesc(choose_version(self._receive()))
            self._ofp, self._parser = self._protocol.ofproto, self._protocol.ofproto_parser
            self._ports: dict[bytes, int] = {}
            self._greet()
            while True:
                raw = self._receive()
                version, kind, length, xid = _HEADER.unpack_from(raw)
                if kind == self._ofp.OFPT_ECHO_REQUEST:
                    self.wfile.write(_HEADER.pack(version, self._ofp.OFPT_ECHO_REPLY, length, xid) + raw[8:])
                elif kind == self._ofp.OFPT_PACKET_IN:
                    self._on_packet(ofproto_parser.msg(self._protocol, version, kind, length, xid, raw))

    def _receive(self) -> bytes:
        if len(header := self.rfile.read(_HEADER.size)) < _HEADER.size:
            raise EOFError
        return header + self.rfile.read(_HEADER.unpack(header)[2] - _HEADER.size)

    def _send(self, message: Any) -> None:
        message.set_xid(0)
        message.serialize()
        self.wfile.write(message.buf)

    def _greet(self) -> None:
        self._send(self._parser.OFPHello(self._protocol))
        self._send(self._parser.OFPFeaturesRequest(self._protocol))
        if self._ofp.OFP_VERSION != _OLDEST:
            action = self._parser.OFPActionOutput(self._ofp.OFPP_CONTROLLER, self._ofp.OFPCML_NO_BUFFER)
            self._add_flow(self._parser.OFPMatch(), [action], priority=0)
            return
        # Open vSwitch caches the drop of a packet that came before its controller did, and goes on dropping
        # such packets until its table changes. So change it, with a flow that nothing matches.
        for command in self._ofp.OFPFC_ADD, self._ofp.OFPFC_DELETE_STRICT:
            self._add_flow(self._parser.OFPMatch(in_port=self._ofp.OFPP_MAX), [], command=command, priority=0)

    def _add_flow(self, match: Any, actions: list[Any], **fields: int) -> None:
        if self._ofp.OFP_VERSION == _OLDEST:
            work = {"actions": actions}
        else:
            work = {
                "instructions": [self._parser.OFPInstructionActions(self._ofp.OFPIT_APPLY_ACTIONS, actions)]
            }
        self._send(self._parser.OFPFlowMod(self._protocol, match=match, **work, **fields))

    def _on_packet(self, message: Any) -> None:
        old = self._ofp.OFP_VERSION == _OLDEST
        port = message.in_port if old else message.match["in_port"]
        destination, source = bytes(message.data[:6]), bytes(message.data[6:12])
        if not source[0] & 1:
            self._ports[source] = port
        actions = [self._parser.OFPActionOutput(self._ports.get(destination, self._ofp.OFPP_FLOOD))]
        if destination in self._ports:
            if old:
                match = self._parser.OFPMatch(in_port=port, dl_src=source, dl_dst=destination)
            else:
                match = self._parser.OFPMatch(
                    in_port=port, eth_src=source.hex(":"), eth_dst=destination.hex(":")
                )
            self._add_flow(match, actions, priority=1, idle_timeout=_IDLE_S)
        # From OpenFlow 1.5, the port is given as a match.
        came_in = self._parser.OFPMatch(in_port=port) if self._ofp.OFP_VERSION >= 6 else port
        self._send(
            self._parser.OFPPacketOut(self._protocol, message.buffer_id, came_in, actions, message.data)
        )


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = socket.SOMAXCONN


def main(*arguments: str) -> None:
    Path("/proc/self/comm").write_text("controller")
    ports = re.findall(r"ptcp:(\d+)", " ".join(arguments))
    for server in [_Server(("", int(port)), _Switch) for port in ports or (6633, 6653)]:
        threading.Thread(target=server.serve_forever).start()


if __name__ == "__main__":
    main(*sys.argv[1:])
