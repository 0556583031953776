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
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.trial import start_alone
from routebed.testbed.mininet.network.links import interface
from routebed.testbed.mininet.network.stages import Stages
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.sandbox.programs import search_path, works
from routebed.testbed.scenario import Backend, Scenario, Setup, Switches, refuse_netem
from routebed.topologies.model import Shape

PLAIN = Shape(rate_bps=1e7)
DEMANDING = Shape(rate_bps=1e7, delay_s=1e-4, queue_packets=10, queue_bytes=15_000, half_duplex=True)
"""A link that takes every kernel option that any link can."""
_TAG = 7
_PATIENCE_S = 10


class BackEnds(NamedTuple):
    links: Literal["netem", "wire"]
    datapath: Literal["kernel", "userspace", "native"]
    note: str = ""
    """Why `auto` did not give netem."""

    def __str__(self) -> str:
        switches = (
            "native switches" if self.datapath == "native" else f"Open vSwitch's {self.datapath} datapath"
        )
        return f"{self.links} links and {switches}"


def choose_back_ends(wanted: Backend, switches: Switches = "ovs") -> BackEnds:
    if switches == "native":
        return BackEnds("wire", "native")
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


def back_ends_for(setup: Setup) -> BackEnds:
    """As `choose_back_ends`, but with the wire for a setup that netem cannot serve."""
    chosen = choose_back_ends(setup.links, setup.switches)
    if chosen.links == "wire" or not (what := setup.needs_wire or _asked_by_algorithm(setup)):
        return chosen
    if setup.links == "netem":
        raise refuse_netem(what)
    return BackEnds("wire", "userspace", f"the links are the wire's, since netem's do not offer {what}")


def _asked_by_algorithm(setup: Setup) -> str:
    """What the algorithm needs that netem's links do not offer, or nothing."""
    if not (isinstance(setup, Scenario) and isinstance(setup.algorithm, AlgorithmSpec)):
        return ""
    if not (runtime := start_alone(setup.topology, setup.algorithm, setup.seed)):
        return ""
    if runtime.keeps_flowlets:
        return "flowlets"
    # netem's queues are polled, which will do for whoever asks for netem by name.
    if setup.links == "auto" and (runtime.limits_queues or runtime.reads_queues or runtime.watches_queues):
        return "exact queue lengths"
    return ""


def has_kernel_datapath() -> bool:
    return works("ovs-dpctl add-dp probe")


@cache
def netem_fault(shape: Shape) -> str:
    """Why a netem link of this shape cannot be had, or nothing."""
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
    lines = [f"link add {interface(channel)} up type veth peer name end{channel}" for channel in channels]
    lines += [f"link set end{channel} up" for channel in channels]
    with netns.enter(pid):
        netns.quieten()
    command(["ip", "-batch", "-"], inside=pid, lines=lines)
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
