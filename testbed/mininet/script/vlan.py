"""Stands in for `vconfig`, and for `ip link add ... type vlan` on a kernel without 802.1Q.

The VLAN's interface is then a tap, and a process tags and untags the frames between it and its parent.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import json
import os
import select
import socket
import struct
import subprocess
import sys
from collections.abc import Sequence

from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.programs import system_program
from routebed.testbed.mininet.script.guest.routebed_mininet import ask

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_PACKET_AUXDATA, _VLAN_VALID = 8, 0x10
_AUXDATA = struct.Struct("I12xHH")
_LONGEST = 1 << 16
_TAG_TYPES = {"802.1q": 0x8100, "802.1ad": 0x88A8}
_WITH_VALUES = ("mtu", "address", "broadcast", "brd", "txqueuelen", "txqlen", "group", "alias", "master")


def _ip(*words: str) -> bool:
    return not subprocess.run([system_program("ip"), *words], capture_output=True).returncode


def _add(parent: str, name: str, vlan: int, protocol: str = "802.1q", settings: Sequence[str] = ()) -> None:
    """`settings` are words for `ip link set`, such as `mtu 1400`."""
    if not 0 <= vlan < 4095:
        raise ValueError(f"there is no VLAN {vlan}")
    if protocol.lower() not in _TAG_TYPES:
        raise ValueError(f"there is no VLAN protocol {protocol}")
    kind = "type", "vlan", "protocol", protocol, "id", str(vlan)
    if _ip("link", "add", "link", parent, "name", name, *settings, *kind):
        return
    if _ip("link", "show", "dev", name):
        raise ValueError(f"there is an interface {name} already")
    trunk = netns.packet_socket(parent)
    trunk.setsockopt(netns.SOL_PACKET, _PACKET_AUXDATA, 1)
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    [own] = json.loads(
        subprocess.check_output([system_program("ip"), "-json", "link", "show", "dev", parent])
    )
    _ip("link", "set", "dev", name, "address", own["address"], "mtu", str(own["mtu"]))
    if settings and not _ip("link", "set", "dev", name, *settings):
        raise ValueError(f"`{' '.join(settings)}` cannot be set")
    if not os.fork():
        os.setsid()
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _relay(trunk, tap, _TAG_TYPES[protocol.lower()], vlan)
        os._exit(0)


def _relay(trunk: socket.socket, tap: int, tag_type: int, vlan: int) -> None:
    """Until either interface is deleted."""
    tag = struct.pack("!HH", tag_type, vlan)
    while True:
        ready = select.select([trunk.fileno(), tap], [], [])[0]
        try:
            if tap in ready:
                frame = os.read(tap, _LONGEST)
                trunk.send(frame[:12] + tag + frame[12:])
            if trunk.fileno() in ready:
                # The kernel has taken the tag out of the frame already.
                frame, ((_, _, about),), _, _ = trunk.recvmsg(_LONGEST, 64)
                status, control, kind = _AUXDATA.unpack(about)
                if status & _VLAN_VALID and (kind, control & 0xFFF) == (tag_type, vlan):
                    os.write(tap, frame)
        except OSError as error:
            if error.errno in (errno.EBADFD, errno.ENXIO, errno.EFAULT):
                return


def _add_as_ip(words: list[str]) -> None:
    kind_at = words.index("type")
    link, settings, rest = {}, list[str](), iter(words[words.index("add") + 1 : kind_at])
    for word in rest:
        if word in ("link", "name", "dev"):
            link["link" if word == "link" else "name"] = next(rest, "")
        elif word in _WITH_VALUES:
            settings += word, next(rest, "")
        elif word in ("up", "down"):
            settings.append(word)
        else:
            link["name"] = word
    options = dict(zip(words[kind_at::2], words[kind_at + 1 :: 2], strict=False))
    protocol = options.pop("protocol", None) or options.pop("proto", "802.1q")
    if others := options.keys() - {"type", "id"}:
        raise NotImplementedError(f"without the kernel's 8021q module, a VLAN cannot have {min(others)}")
    vlan = int(options["id"], 0 if options["id"].startswith("0x") else 10)
    _add(link["link"], link.get("name", f"{link['link']}.{vlan}"), vlan, protocol, settings)


def _run(program: str, words: list[str]) -> None:
    if program == "ip":
        _add_as_ip(words)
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
    except (OSError, ValueError, KeyError, NotImplementedError) as fault:
        print(text := f"`{program} {' '.join(words)}` had no effect: {fault}", file=sys.stderr)
        with contextlib.suppress(OSError):
            ask("fail" if isinstance(fault, NotImplementedError) else "note", text)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
