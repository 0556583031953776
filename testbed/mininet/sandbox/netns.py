"""Acts inside a node's network namespace, without starting a process for each step."""

import array
import contextlib
import ctypes
import fcntl
import io
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

from routebed.testbed.mininet.sandbox import netlink

ETH_P_ALL = 0x0003
SOL_PACKET = 263
_CLONE_NEWNET = 0x40000000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_SIOCGIFADDR, _SIOCGIFHWADDR = 0x8915, 0x8927
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_IFF_UP, _IFF_NOARP = 0x1, 0x80
_PACKET_STATISTICS, PACKET_IGNORE_OUTGOING = 6, 23
_FORCED = {socket.SO_SNDBUF: 32, socket.SO_RCVBUF: 33}
_RTM_SETLINK = 19
_IFLA_OPERSTATE, _IFLA_LINKMODE, _IF_OPER_DORMANT, _IF_OPER_UP = 16, 17, 5, 6
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_DROPPED_SENDING = 11  # a column of /proc/net/dev
_BUFFER_BYTES = 4 << 20
UNBOUNDED_BYTES = 1 << 29
"""A send buffer that lets the qdiscs' own limits decide how much they queue."""
_libc = ctypes.CDLL(None, use_errno=True)


@contextlib.contextmanager
def enter(place: int | Path) -> Iterator[None]:
    """Move this thread into the namespace of a process or a file. Sockets and processes made there stay."""
    path = place if isinstance(place, Path) else Path(f"/proc/{place}/ns/net")
    with Path("/proc/thread-self/ns/net").open("rb") as home, path.open("rb") as there:
        _setns(there.fileno())
        try:
            yield
        finally:
            _setns(home.fileno())


def create() -> Path:
    """A new namespace to `enter`, which lasts as long as this process."""
    with enter(os.getpid()):
        if _libc.unshare(_CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return Path(f"/proc/{os.getpid()}/fd/{os.open('/proc/thread-self/ns/net', os.O_RDONLY)}")


def _setns(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def connect(pid: int, port: int) -> socket.socket:
    """A TCP connection to the loopback of the namespace of `pid`."""
    with enter(pid):  # Connecting here would let another green thread run in that namespace.
        connection = socket.socket()
    try:
        connection.connect(("127.0.0.1", port))
    except OSError:
        connection.close()
        raise
    return connection


def quieten() -> None:
    """Prepare the current namespace: no IPv6 chatter, no reverse-path filter, and a loopback."""
    for group in ("all", "default"):
        Path(f"/proc/sys/net/ipv4/conf/{group}/rp_filter").write_text("0")
        stop_ipv6(group)
    set_up("lo")


def stop_ipv6(interface: str) -> None:
    with contextlib.suppress(FileNotFoundError):  # The kernel has no IPv6.
        Path(f"/proc/sys/net/ipv6/conf/{interface}/disable_ipv6").write_text("1")


def set_ttl(ttl: int) -> None:
    """Set the TTL of the packets that programs in the current namespace send."""
    Path("/proc/sys/net/ipv4/ip_default_ttl").write_text(str(ttl))


def _ioctl(request: int, interface: str, data: bytes = b"") -> bytes:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        return fcntl.ioctl(handle, request, struct.pack("16s24s", interface.encode(), data))[16:]


def set_up(interface: str, up: bool = True, *, arp: bool = True) -> None:
    flags = struct.unpack_from("H", _ioctl(_SIOCGIFFLAGS, interface))[0] & ~_IFF_UP
    _ioctl(_SIOCSIFFLAGS, interface, struct.pack("H", flags | _IFF_UP * up | _IFF_NOARP * (not arp)))


def set_dormant(interface: str, dormant: bool) -> None:
    """A dormant interface reports that its link is down (RFC 2863), but still sends what it is given."""
    state = _IF_OPER_DORMANT if dormant else _IF_OPER_UP
    body = struct.pack("4xi8x", socket.if_nametoindex(interface))
    body += netlink.pack({_IFLA_LINKMODE: bytes([dormant]), _IFLA_OPERSTATE: bytes([state])})
    with netlink.open_socket() as handle:
        netlink.ask(handle, _RTM_SETLINK, 0, body)


def is_up(interface: str) -> bool:
    return bool(struct.unpack_from("H", _ioctl(_SIOCGIFFLAGS, interface))[0] & _IFF_UP)


def has_route(address: str) -> bool:
    """Whether the current namespace has a route to an IPv4 address. Nothing is sent, or looked up."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
        return not probe.connect_ex((socket.inet_ntoa(socket.inet_aton(address)), 9))
    return False


def addresses_of(interface: str) -> tuple[str | None, str]:
    """The interface's first IP address, and its MAC."""
    mac = _ioctl(_SIOCGIFHWADDR, interface)[2:8].hex(":")
    with contextlib.suppress(OSError):
        return socket.inet_ntoa(_ioctl(_SIOCGIFADDR, interface)[4:8]), mac
    return None, mac


def set_address(interface: str, address: str, mask: str) -> None:
    for request, value in ((_SIOCSIFADDR, address), (_SIOCSIFNETMASK, mask)):
        _ioctl(request, interface, struct.pack("HH4s", socket.AF_INET, 0, socket.inet_aton(value)))


def stop_offload(interface: str) -> None:
    """Turn off transmit offload.

    With it, a packet socket would see unfinished checksums and 64 kB frames, and TCP would hang.
    """
    request = array.array("I", [_ETHTOOL_STXCSUM, 0])
    _ioctl(_SIOCETHTOOL, interface, struct.pack("P", request.buffer_info()[0]))


def deepen(handle: socket.socket, option: int, size: int = _BUFFER_BYTES) -> None:
    """Set SO_RCVBUF or SO_SNDBUF. Only the machine's own root may pass the machine's limit."""
    try:
        handle.setsockopt(socket.SOL_SOCKET, _FORCED[option], size)
    except PermissionError:
        handle.setsockopt(socket.SOL_SOCKET, option, size)


def packet_socket(interface: str | None) -> socket.socket:
    """Sends whole frames on `interface`, and receives those that come in. None listens on all."""
    handle = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0 if interface else socket.htons(ETH_P_ALL))
    deepen(handle, socket.SO_RCVBUF)
    handle.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
    if interface:
        handle.bind((interface, ETH_P_ALL))
    return handle


def open_process(pid: int) -> io.FileIO:
    """A process's descriptor. conda's Python is built without `os.pidfd_open`."""
    if (descriptor := _libc.syscall(_PIDFD_OPEN, pid, 0)) < 0:
        raise OSError(ctypes.get_errno(), "pidfd_open failed")
    return io.FileIO(descriptor)


def deepen_packet_sockets(pid: int) -> list[socket.socket]:
    """Give another process's packet sockets room for a pause in its scheduling, and return copies of them.

    The default holds 90 frames, and only a sysctl of the host could change it. Linux before 5.6 keeps it.
    """
    copies = []
    with contextlib.suppress(OSError), open_process(pid) as process:
        inodes = {line.split()[-1] for line in Path(f"/proc/{pid}/net/packet").read_text().splitlines()}
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(OSError, ValueError):
                if str(entry.stat().st_ino) in inodes and entry.is_socket():
                    copy = _libc.syscall(_PIDFD_GETFD, process.fileno(), int(entry.name), 0)
                    copies.append(handle := socket.socket(fileno=copy))
                    deepen(handle, socket.SO_RCVBUF)
                    deepen(handle, socket.SO_SNDBUF, UNBOUNDED_BYTES)
    return copies


def missed_frames(handle: socket.socket) -> int:
    """Frames that a packet socket had no room for since the last call."""
    return int(struct.unpack("II", handle.getsockopt(SOL_PACKET, _PACKET_STATISTICS, 8))[1])


def oldest_frame(handle: socket.socket) -> bytes:
    """The start of the first frame that waits in a packet socket, if any. The frame stays there."""
    with contextlib.suppress(OSError):
        return handle.recv(128, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    return b""


def unsent_frames(pid: int) -> int:
    """The frames so far that an interface had no room to send, in the namespace of that process."""
    lines = Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]
    return sum(int(line.partition(":")[2].split()[_DROPPED_SENDING]) for line in lines)


def udp_overflows(pid: int) -> int:
    """The datagrams so far that found their socket full, in the namespace of that process."""
    lines = Path(f"/proc/{pid}/net/snmp").read_text().splitlines()
    names, values = (line.split() for line in lines if line.startswith("Udp:"))
    return int(values[names.index("RcvbufErrors")])
