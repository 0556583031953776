"""Which link back end and datapath `--links` and `--switches` stand for on this machine.

Kernels differ in single options: WSL2's and Docker Desktop's each lack a part of nftables. So the probe
builds a real link with the back end's own commands, and sends frames over it.
"""

from __future__ import annotations

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Literal, NamedTuple

from routebed.basics.errors import InputError, RunError
from routebed.controllers.openflow import frames
from routebed.testbed.mininet.network.links import cable
from routebed.testbed.mininet.network.stages import Stages
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.launch import call_in_sandbox
from routebed.testbed.mininet.sandbox.programs import search_path, works
from routebed.testbed.scenario import Backend, Scenario, refuse_netem
from routebed.topologies.model import Shape

PLAIN = Shape(rate_bps=1e7)
DEMANDING = Shape(rate_bps=1e7, delay_s=1e-4, queue_packets=10, queue_bytes=15_000, half_duplex=True)
"""A link that takes every kernel option that any link can."""
_TAG = 7
_PATIENCE_S = 10


class BackEnds(NamedTuple):
    links: Literal["netem", "wire"]
    datapath: str
    note: str = ""
    """Why `auto` did not give netem."""

    def __str__(self) -> str:
        others = {"native": "native switches", "linux": "Linux routers"}
        switches = others.get(self.datapath, f"Open vSwitch's {self.datapath} datapath")
        return f"{self.links} links and {switches}"


def choose_back_ends(wanted: Backend) -> BackEnds:
    if wanted == "wire":
        return BackEnds("wire", "userspace")
    # Whoever asks for netem by name gets it even if rare kinds of link would fail.
    if not (fault := netem_fault(DEMANDING if wanted == "auto" else PLAIN)):
        return BackEnds("netem", "kernel" if has_kernel_datapath() else "userspace")
    if wanted == "netem":
        raise InputError(
            f"--links netem: this machine lacks netem or a part of nftables ({fault}); use --links wire,"
            " or see `routebed doctor` for how to add them"
        )
    return BackEnds("wire", "userspace", f"the links are the wire's, since netem's cannot be built: {fault}")


def back_ends_for(scenario: Scenario, datapath: str = "") -> BackEnds:
    """As `choose_back_ends`, but with the wire if the switches are part of it or netem will not do."""
    chosen = BackEnds("wire", datapath) if datapath == "native" else choose_back_ends(scenario.links)
    by_name = scenario.links == "netem"
    controls = filter(None, (scenario.control, scenario.optical))
    needs = (each.needs_wire(scenario.topology, scenario.seed, by_name) for each in controls)
    if chosen.links == "wire" or not (what := scenario.needs_wire or next(filter(None, needs), "")):
        return chosen._replace(datapath=datapath or chosen.datapath)
    if by_name:
        raise refuse_netem(what)
    return BackEnds(
        "wire", datapath or "userspace", f"the links are the wire's, since netem's do not offer {what}"
    )


def has_kernel_datapath() -> bool:
    """Whoever may not open /dev/net/tun gets the one userspace datapath that does without it."""
    return works("test -w /dev/net/tun; ovs-dpctl add-dp probe")


@cache
def netem_fault(shape: Shape) -> str:
    """Why a netem link of this shape cannot be had, or nothing."""
    if os.geteuid():  # An ordinary user can enter a namespace only from within a sandbox.
        return call_in_sandbox(lambda _: netem_fault(shape))
    try:
        with _new_namespace() as pid:
            _try_link(shape, pid)
    except TimeoutError:
        return "a trial link passed no frame"
    except FileNotFoundError as error:
        return f"{error.filename} is not installed"
    except (RunError, OSError) as error:
        return str(error).splitlines()[0].rstrip(".")
    return ""


@contextmanager
def _new_namespace() -> Iterator[int]:
    """The id of a process that holds a new network namespace until its input closes."""
    with subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; read end"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PATH": search_path()},
    ) as holder:
        if not (holder.stdout and holder.stdout.readline()):
            raise RunError("no namespace can be made")
        yield holder.pid


def _try_link(shape: Shape, pid: int) -> None:
    channels = 0, 1
    with netns.enter(pid):
        netns.quieten()
        cable({channel: (f"end{channel}", None, pid) for channel in channels}, inside=pid)
        for channel in channels:
            netns.set_up(f"end{channel}")
    stages = Stages(channels, (), channels, channels if shape.half_duplex else (), inside=pid)
    stages.build(shape)
    stages.stamp([_TAG])
    frame = frames.control_frame(0, 1, 0, frames.source_field(), b"")
    stamped = frames.control_frame(0, 1, 0, frames.source_field(tag=_TAG), b"")
    with ExitStack() as stack, netns.enter(pid):
        ends = [stack.enter_context(netns.packet_socket(f"end{channel}")) for channel in channels]
        for sender, receiver in ends, ends[::-1]:
            receiver.settimeout(_PATIENCE_S)
            sender.send(frame)
            if receiver.recv(2048) != stamped:
                raise RunError("a trial link did not tag its frame")
