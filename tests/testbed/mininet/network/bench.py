"""Two switches and the link between them, with the means to load it. This runs inside a sandbox."""

import json
import resource
import socket
import struct
import threading
import time
from multiprocessing.connection import Client

from routebed.testbed.core import ffi
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.topologies.model import Shape

PORT = 7000
HEADERS = bytes.fromhex("020000000002 020000000001 88b5")
NUMBER = struct.Struct("!II")
SO_RCVBUFFORCE, SO_TIMESTAMPNS = 33, 35


def serve(setup, folder):
    """Answer each (method, arguments) with the method's value or exception."""
    with Emulator.start(setup, folder) as emulator, Client(str(folder / "bench")) as channel:
        bench = Bench(emulator.network)
        while request := channel.recv():
            name, arguments, options = request
            try:
                channel.send(getattr(bench, name)(*arguments, **options))
            except Exception as error:
                channel.send(error)


class Bench:
    """Channel 0 leads from s1 to s2."""

    def __init__(self, network):
        self.network = network
        self.serial = 0
        for switch in network.switches.nodes:
            rules = ["udp,in_port=1,actions=2", "udp,in_port=2,actions=mod_dl_dst:ff:ff:ff:ff:ff:ff,1"]
            command(["ovs-ofctl", "add-flows", switch.name, "-"], lines=rules)

    def facts(self):
        network = self.network
        return {
            "links": network.back_ends.links,
            "datapath": network.back_ends.datapath,
            "open_files": resource.prlimit(network.switches.nodes[0].daemon.pid, resource.RLIMIT_NOFILE)[0],
        }

    def qdiscs(self):
        return [one["kind"] for one in json.loads(command(["tc", "-json", "qdisc"]))]

    def shape(self, shape, channel=0):
        self.network.reshape(channel, shape)

    def set_link(self, up):
        self.network.set_link(0, up)

    def counters(self, channel=0):
        counters = self.network.links.counters()
        return {name: getattr(counters[channel], name) for name, _ in ffi.typeof("rb_counters").fields}

    def watch(self, level):
        """Returns the queue lengths that were reported since the last call."""
        levels = self.network.wire.southbound
        levels.watch[0] = level
        with open(levels.reader, "rb", buffering=0, closefd=False) as pipe:
            reports = pipe.read() or b""
        return [packets for _, _, packets in struct.iter_unpack("dii", reports)]

    def overhear(self, seconds):
        """The frames on any link."""
        with netns.packet_socket(None) as listener:
            time.sleep(seconds)
            listener.setblocking(False)
            with listener.makefile("rb", buffering=0) as frames:
                return frames.read(2048)

    def send(self, count, size=1000, rate_bps=None, *, channel=0, hosts=False, changes=()):
        """Send frames of that size, and return each one's (sent, arrived or None) once the link is empty.

        They go from port to port, or with `hosts` as UDP through both switches. With no rate they go in one
        burst. `changes` maps a frame's number to a shape, or to up or down, that is set before it.
        """
        self.serial += 1
        sender, receiver, head = self._sockets(channel, hosts)
        sent, arrived, changes = [], {}, dict(changes)
        listener = threading.Thread(target=self._listen, args=(receiver, len(head), arrived))
        with sender, receiver:
            self.listening = True
            listener.start()
            try:
                interval_s = 8 * size / rate_bps if rate_bps else 0
                due_s = time.monotonic()
                for number in range(count):
                    self._change(changes.get(number))
                    # After a pause of the machine, catch up by a few frames only.
                    due_s = max(due_s + interval_s, time.monotonic() - 4 * interval_s)
                    if (wait_s := due_s - time.monotonic()) > 0:
                        time.sleep(wait_s)
                    frame = (head + NUMBER.pack(self.serial, number)).ljust(size - 42 * hosts, b"\0")
                    sent.append(time.time_ns())
                    sender.send(frame)
                if count in changes:
                    time.sleep(0.05)
                    self._change(changes[count])
                self._drain(channel)
            finally:
                self.listening = False
                listener.join()
        ends = [(at, arrived.get(number)) for number, at in enumerate(sent)]
        return [tuple(at and (at - sent[0]) / 1e9 for at in pair) for pair in ends]

    def _change(self, change):
        if isinstance(change, Shape):
            self.shape(change)
        elif change is not None:
            self.set_link(change)

    def _sockets(self, channel, hosts):
        made = []
        for node in (channel, 1 - channel):
            with netns.enter((self.network.hosts if hosts else self.network.switches.nodes)[node].pid):
                made.append(
                    socket.socket(type=socket.SOCK_DGRAM)
                    if hosts
                    else netns.packet_socket(f"s{node + 1}-eth2")
                )
        sender, receiver = made
        if hosts:
            receiver.bind(("", PORT))
            sender.connect((f"10.0.0.{2 - channel}", PORT))
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        receiver.settimeout(0.02)
        return sender, receiver, b"" if hosts else HEADERS

    def _listen(self, receiver, offset, arrived):
        while True:
            last = not self.listening
            try:
                frame, [(_, _, stamp)], *_ = receiver.recvmsg(64, 64)
            except OSError:  # nothing came, or the port is down
                if last:
                    return
                continue
            serial, number = NUMBER.unpack_from(frame, offset)
            if serial == self.serial:
                seconds, nanoseconds = struct.unpack("qq", stamp)
                arrived[number] = seconds * 10**9 + nanoseconds

    def _drain(self, channel):
        time.sleep(0.02)
        deadline = time.monotonic() + 60
        while self.counters(channel)["level"]:
            assert time.monotonic() < deadline, "the queue never emptied"
            time.sleep(0.01)
        shape = self.network.graph.channels[channel].shape
        time.sleep(shape.delay_s + shape.jitter_s + 0.05)
