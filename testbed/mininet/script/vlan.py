"""Stands in for `vconfig`, and for `ip link add ... type vlan` on a kernel without 802.1Q.

The VLAN's interface is then a tap, and a process tags and untags the frames between it and its parent.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import select
import socket
import struct
import subprocess
import sys
from itertools import pairwise

from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.programs import system_program
from routebed.testbed.mininet.script.guest.routebed_mininet import ask

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_PACKET_AUXDATA, _VLAN_VALID = 8, 0x10
_AUXDATA = struct.Struct("I12xHH")
_LONGEST = 1 << 16


def _ip(*words: str) -> bool:
    return not subprocess.run([system_program("ip"), *words], stderr=subprocess.DEVNULL).returncode


def _add(parent: str, name: str, vlan: int) -> None:
    if not 0 <= vlan < 4095:
        raise ValueError(f"there is no VLAN {vlan}")
    if _ip("link", "add", "link", parent, "name", name, "type", "vlan", "id", str(vlan)):
        return
    trunk = netns.packet_socket(parent)
    trunk.setsockopt(netns.SOL_PACKET, _PACKET_AUXDATA, 1)
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    _ip("link", "set", name, "address", netns.addresses_of(parent)[1])
    if not os.fork():
        os.setsid()
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _relay(trunk, tap, vlan)
        os._exit(0)


def _relay(trunk: socket.socket, tap: int, vlan: int) -> None:
    """Until either interface is deleted."""
    tag = struct.pack("!HH", 0x8100, vlan)
    while True:
        ready = select.select([trunk.fileno(), tap], [], [])[0]
        try:
            if tap in ready:
                frame = os.read(tap, _LONGEST)
                trunk.send(frame[:12] + tag + frame[12:])
            if trunk.fileno() in ready:
                # The kernel has taken the tag out of the frame already.
                frame, ((_, _, about),), _, _ = trunk.recvmsg(_LONGEST, 64)
                status, control, _ = _AUXDATA.unpack(about)
                if status & _VLAN_VALID and control & 0xFFF == vlan:
                    os.write(tap, frame)
        except OSError as error:
            if error.errno in (errno.EBADFD, errno.ENXIO, errno.EFAULT):
                return


def _run(program: str, words: list[str]) -> None:
    if program == "ip":
        given = dict(pairwise(words[words.index("add") :]))  # each word, and the next
        after_add = words[words.index("add") + 1 : words.index("type")]
        bare = [word for word in after_add if word not in ("link", "name", "dev", given["link"])]
        _add(given["link"], bare[0] if bare else f"{given['link']}.{given['id']}", int(given["id"]))
        return
    match words:
        case ["add", parent, vlan]:
            _add(parent, f"{parent}.{vlan}", int(vlan))
        case ["rem", name]:
            if not _ip("link", "del", name):
                raise ValueError(f"there is no interface {name}")
        case _:
            raise ValueError("only `add` and `rem` are offered")


def main(program: str, *words: str) -> int:
    try:
        _run(program, list(words))
    except (OSError, ValueError, KeyError) as fault:
        print(text := f"`{program} {' '.join(words)}` had no effect: {fault}", file=sys.stderr)
        with contextlib.suppress(OSError):
            ask("note", text)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
