"""A Mininet script that gives tc commands to one end of a link, and measures what they do.

It runs on stock Mininet as well as under `routebed exec`. Its argument is a JSON file of cases, each with its
`commands` and what to `measure`. It writes their outcomes to the same file.
"""

import contextlib
import ctypes
import json
import re
import socket
import statistics
import struct
import sys
import threading
import time
from pathlib import Path

from mininet.net import Mininet

SO_TIMESTAMPNS, IP_RECVTOS = 35, 13
HEAD = struct.Struct("Id")
libc = ctypes.CDLL(None)


def socket_at(host, kind=socket.SOCK_DGRAM):
    with Path("/proc/self/ns/net").open() as home, Path(f"/proc/{host.pid}/ns/net").open() as there:
        libc.setns(there.fileno(), 0)
        made = socket.socket(type=kind)
        libc.setns(home.fileno(), 0)
    return made


def exchange(count, size, gap_s, linger_s=0.15, port=7000, tos=0):
    """(number, sending time, arrival time, ECN field) for each datagram that arrives, in that order."""
    arrivals, done = [], threading.Event()
    with socket_at(sender) as out, socket_at(receiver) as sink:
        sink.bind(("", port))
        sink.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        sink.setsockopt(socket.SOL_IP, IP_RECVTOS, 1)
        sink.settimeout(0.02)
        out.setsockopt(socket.SOL_IP, socket.IP_TOS, tos)

        def listen():
            while not done.is_set():
                with contextlib.suppress(TimeoutError):
                    data, ((_, _, stamp), (_, _, field)), _, _ = sink.recvmsg(2000, 128)
                    seconds, nanoseconds = struct.unpack("qq", stamp)
                    arrivals.append((*HEAD.unpack_from(data), seconds + nanoseconds / 1e9, field[0] & 3))

        (listener := threading.Thread(target=listen)).start()
        start_s = time.monotonic()
        for number in range(count):
            time.sleep(max(start_s + number * gap_s - time.monotonic(), 0))
            with contextlib.suppress(OSError):
                out.sendto(
                    HEAD.pack(number, time.time()).ljust(size), socket.MSG_DONTWAIT, ("10.0.0.2", port)
                )
        time.sleep(linger_s)
        done.set()
        listener.join()
    return arrivals


def delay_ms(**options):
    return min((1e3 * (end - start) for _, start, end, _ in exchange(4, 20, 0.01, **options)), default=None)


def rate_mbps(**options):
    """Offers 8 Mbit/s of frames of 1,042 bytes, and counts those that arrive after any first burst."""
    arrivals = exchange(600, 1000, 1.042e-3, 0, **options)
    times = [end for _, _, end, _ in arrivals if end > arrivals[0][2] + 0.15]
    return 8.336e-3 * (len(times) - 1) / (times[-1] - times[0]) if len(times) > 1 else 0


def delay_and_rate():
    return {"delay_ms": delay_ms(), "rate_mbps": rate_mbps()}


def by_class():
    kinds = {"plain": {}, "port": {"port": 7001}, "tos": {"tos": 0x10, "port": 7002}}
    return {name: delay_ms(**options) for name, options in kinds.items()}


def effects(count=2000):
    """Shares of the datagrams sent, and their delays."""
    arrivals = exchange(count, 200, 5e-4, tos=2)
    numbers = [number for number, *_ in arrivals]
    delays = [1e3 * (end - start) for _, start, end, _ in arrivals]
    missing = set(range(count)) - set(numbers)
    return {
        "lost": len(missing) / count,
        "lost_in_a_row": sum(number + 1 in missing for number in missing) / count,
        "copies": (len(numbers) - len(set(numbers))) / count,
        "overtaken": sum(map(int.__gt__, numbers, numbers[1:])) / count,
        "marked": sum(field == 3 for *_, field in arrivals) / count,
        "delay_ms": statistics.mean(delays),
        "spread_ms": statistics.pstdev(delays),
    }


def loaded(seconds=24):
    """Reno's rate, and the median delay of small datagrams beside it once the queue has settled."""
    received, done = [], threading.Event()
    time.sleep(0.6)  # Linux's PIE does nothing in its first half second.
    with socket_at(receiver, socket.SOCK_STREAM) as server, socket_at(sender, socket.SOCK_STREAM) as out:
        server.bind(("", 0))
        server.listen()
        out.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        out.connect(("10.0.0.2", server.getsockname()[1]))
        out.settimeout(0.1)
        with server.accept()[0] as sink:
            sink.settimeout(0.1)

            def repeat(step):
                while not done.is_set():
                    with contextlib.suppress(TimeoutError):
                        step()

            steps = lambda: out.send(bytes(1 << 16)), lambda: received.append(len(sink.recv(1 << 20)))
            threads = [threading.Thread(target=repeat, args=(step,)) for step in steps]
            for thread in threads:
                thread.start()
            time.sleep(seconds / 2)
            before, start_s = sum(received), time.monotonic()
            delays = [1e3 * (end - start) for _, start, end, _ in exchange(100, 20, seconds / 200, 0)]
            rate = 8e-6 * (sum(received) - before) / (time.monotonic() - start_s)
            done.set()
            for thread in threads:
                thread.join()
            out.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return {"delay_ms": statistics.median(delays), "rate_mbps": rate}


def loaded_long():
    """Linux's PIE takes over 20 s to recover from Reno's slow start."""
    return loaded(50)


def tree(node, device):
    """The qdiscs and classes as tc shows them, less what differs between any two runs or kernels."""
    text = node.cmd(f"tc qdisc show dev {device}; tc class show dev {device}")
    text = re.sub(r"\b8[0-9a-f]{3}:", "8000:", text)
    text = re.sub(r" (refcnt|direct_packets_stat|seed|tupdate) \w+", "", text)
    # The rest of fq's line is about pacing, which the wire lacks.
    text = re.sub(r"(qdisc fq .* flow_limit \w+).*", r"\1", text)
    return sorted(" ".join(line.split()) for line in text.splitlines() if line.strip())


Mininet.inited = True  # Otherwise stock Mininet would change the machine's sysctls.
net = Mininet(controller=None, build=False)
sender, router, receiver = (net.addHost(name, ip=None) for name in ("h1", "r1", "h2"))
net.addLink(sender, router, addr2="02:00:00:00:01:fe", addr1="02:00:00:00:01:01")
net.addLink(router, receiver, addr1="02:00:00:00:00:fe", addr2="02:00:00:00:00:02")
for node, device, subnet, own, far in (
    (sender, "h1-eth0", 1, 1, 254),
    (router, "r1-eth0", 1, 254, 1),
    (router, "r1-eth1", 0, 254, 2),
    (receiver, "h2-eth0", 0, 2, 254),
):
    node.cmd(
        "sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.disable_ipv6=1;"
        f"ip link set {device} gso_max_segs 1;"
        f"ip address add 10.0.{subnet}.{own}/24 dev {device}; ip route add default via 10.0.{subnet}.{far};"
        f"ip neighbour add 10.0.{subnet}.{far} lladdr 02:00:00:00:{subnet:02x}:{far:02x} dev {device}"
    )
cases = json.loads(Path(sys.argv[1]).read_text())
for case in cases:
    lines = [f"tc {words.replace('DEV', 'dev r1-eth1')} 2>/dev/null; echo $?" for words in case["commands"]]
    case["statuses"] = router.cmd("tc qdisc del dev r1-eth1 root 2>/dev/null;", ";".join(lines)).split()
    case["tree"] = tree(router, "r1-eth1")
    case["figures"] = globals()[case["measure"]]()
Path(sys.argv[1]).write_text(json.dumps(cases))
