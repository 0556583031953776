"""Changes the parts of Mininet that need a kernel module or the world outside. The rest is left as it is."""

from __future__ import annotations

import codecs
import json
import os
import re
import select
import socket
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial, wraps
from inspect import signature
from typing import Any, NoReturn

SERVICE = "ROUTEBED_SERVICE"
"""This variable holds the path of the socket at which `service.py` answers."""
_PATIENCE_S, _DRAIN_S = 30, 60


class Failed(Exception):
    """The service could not do what was asked."""


def ask(request: str, *arguments: Any) -> Any:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ[SERVICE])
        connection.sendall(json.dumps([request, *arguments], default=str).encode() + b"\n")
        fault, answer = json.loads(connection.makefile("rb").readline())
    if fault:
        raise Failed(fault)
    return answer


def _refuse(cause: str) -> NoReturn:
    folders = os.path.dirname(sys.modules["mininet"].__path__[0]), os.path.dirname(__file__)  # noqa: PTH120
    frames = traceback.extract_stack()
    own = [frame for frame in frames if not frame.filename.startswith(("<", *folders))] or frames[:1]
    ask("refuse", f"{own[-1].filename}, line {own[-1].lineno}: {cause}")
    raise SystemExit(2)


def _replace(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """A decorator whose function takes the place of `owner.name`, and is given the original first."""
    original = getattr(owner, name)

    def install(function: Callable[..., Any]) -> None:
        @wraps(original)
        def replacement(*arguments: Any, **options: Any) -> Any:
            return function(original, *arguments, **options)

        setattr(owner, name, replacement)

    return install


def adapt() -> None:
    facts = ask("facts")
    _spare_the_machine()
    _refuse_the_outside()
    _watch_cpu_limits()
    _read_any_bytes()
    _adapt_controllers(facts["learners"], facts["app_ports"])
    _adapt_iperf()
    if facts["userspace"]:
        _stop_offload()


def _spare_the_machine() -> None:
    from mininet import clean, net, node, nodelib, util

    # Mininet's fixLimits would raise the machine's sysctls. `sysctls.py` does its work.
    util.fixLimits = net.fixLimits = lambda: None
    # A NAT between namespaces would list its interface in the machine's /etc/network/interfaces.
    nodelib.open = lambda path, mode="r": open(os.devnull, mode)  # noqa: PTH123, SIM115

    @_replace(node.Node, "startShell")
    def _(start: Any, self: Any, *arguments: Any, **options: Any) -> None:
        start(self, *arguments, **options)
        if self.inNamespace:
            ask("inherit", self.pid)

    @_replace(clean, "sh")
    def _(run: Any, command: str) -> Any:
        """Processes and bridges are the sandbox's own, but files are shared with the machine."""
        return "" if command.startswith("rm -f") else run(command)


def _refuse_the_outside() -> None:
    from mininet import link, node, nodelib, util

    @_replace(nodelib.NAT, "__init__")
    def _(make: Any, self: Any, name: str, *arguments: Any, **params: Any) -> None:
        if not params.get("inNamespace", True):
            _refuse(
                f"the NAT {name} leads out of the sandbox, which has no way out; run the script without it"
            )
        if not util.which("iptables"):
            _refuse(f"the NAT {name} needs iptables; install it")
        make(self, name, *arguments, **params)

    @_replace(link.Intf, "__init__")
    def _(make: Any, *arguments: Any, **params: Any) -> None:
        given = signature(make).bind(*arguments, **params).arguments
        name, owner = given["name"], given.get("node")
        if owner and not given.get("link") and not ask("has_interface", owner.pid, name):
            _refuse(
                f"the sandbox has no interface {name}, and cannot reach the machine's own;"
                " put a host in its place"
            )
        make(*arguments, **params)

    @_replace(node.OVSSwitch, "start")
    def _(start: Any, self: Any, controllers: Any) -> Any:
        for each in () if self.inband else controllers:
            if cause := ask(
                "check_controller", each.name, each.IP(), each.port, type(each) is node.RemoteController
            ):
                _refuse(cause)
        return start(self, controllers)


def _watch_cpu_limits() -> None:
    """They take control groups of the machine, which would outlive a run that is killed."""
    from mininet import net, node, util

    def set_limit(self: Any, f: float | None = -1, sched: str | None = None) -> None:
        ask("limit_cpu", self.pid, self.name, (f or -1) * util.numCores())

    def set_cores(self: Any, cores: Any = None, mems: int = 0) -> None:
        if cores:
            listed = ",".join(map(str, cores)) if isinstance(cores, list) else str(cores)
            if fault := util.errRun(["taskset", "-pc", listed, str(self.pid)])[1]:
                _refuse(f"{self.name} cannot have the cores {listed}: {fault.strip()}")
            self.pinning = ["taskset", "-c", listed]

    def popen(self: Any, *arguments: Any, **options: Any) -> Any:
        entering = [*self.pinning, *options.pop("mncmd", ["mnexec", "-da", str(self.pid)])]
        return node.Host.popen(self, *arguments, mncmd=entering, **options)

    def refuse(*_: Any, **__: Any) -> None:
        _refuse("this reads the hosts' cgroups, and the sandbox makes none; run the script without that step")

    def make(self: Any, name: str, sched: str = "cfs", **params: Any) -> None:
        node.Host.__init__(self, name, **params)
        self.sched, self.period_us = sched, params.get("period_us", 100_000)

    limited = node.CPULimitedHost
    limited.__init__, limited.popen, limited.cleanup = make, popen, node.Host.cleanup
    limited.setCPUFrac, limited.setCPUs, limited.pinning = set_limit, set_cores, []
    limited.cgroupGet = limited.cgroupSet = net.Mininet.runCpuLimitTest = refuse


def _read_any_bytes() -> None:
    """Mininet ends the script when a command prints a byte that is not UTF-8."""
    from mininet import clean, node, util

    util.getincrementaldecoder = partial(codecs.getincrementaldecoder("utf-8"), "replace")
    node.getincrementaldecoder = util.getincrementaldecoder
    util.decode = node.decode = clean.decode = lambda data: data.decode(errors="replace")


def _adapt_controllers(learners: list[str], app_ports: list[int]) -> None:
    """`learners` are the commands that start our learning switch. A Ryu app listens at `app_ports`."""
    from mininet import node

    def is_learner(controller: Any) -> bool:
        return controller.command.rpartition("/")[2] in learners

    def yields_to_app(controller: Any) -> bool:
        plain = type(controller) in (node.Controller, node.OVSController) and not controller.inNamespace
        is_default = re.search(r"(^|[/-]|test)controller$", controller.command)
        return bool(plain and is_default and controller.port in app_ports)

    @_replace(node.Controller, "checkListening")
    def _(check: Any, self: Any) -> Any:
        return None if yields_to_app(self) else check(self)

    @_replace(node.Controller, "start")
    def _(start: Any, self: Any) -> None:
        if yields_to_app(self):
            ask("note", f"the Ryu app takes the place of the script's default controller, {self.name}")
        elif is_learner(self):
            # It writes no log, so /tmp is left alone. The switches would wait a second if it were late.
            self.cmd(f"{self.command} {self.cargs % self.port} >/dev/null 2>&1 &")
            deadline_s = time.monotonic() + _PATIENCE_S
            while not ask("listens", self.pid, self.port) and time.monotonic() < deadline_s:
                time.sleep(0.02)
        else:
            start(self)

    def make_ryu(self: Any, name: str, *apps: Any, ryuArgs: Any = (), **params: Any) -> None:
        """Takes the arguments of Mininet 2.2 and of 2.3, and looks for no checkout in ~/ryu."""
        groups = [[each] if isinstance(each, str) else each for each in (*apps, ryuArgs)]
        words = " ".join(word for group in groups for word in group) or "ryu.app.simple_switch"
        params.setdefault("command", "ryu-manager")
        params.setdefault("cargs", f"--ofp-tcp-listen-port %s {words}")
        node.Controller.__init__(self, name, **params)

    node.Ryu.__init__ = make_ryu


def _read(node: Any, within_s: float) -> str:
    """What a node prints next, if it does in time. Mininet's own `monitor` ignores its time limit."""
    poller = select.poll()
    poller.register(node.stdout, select.POLLIN)
    return str(node.monitor()) if poller.poll(1000 * within_s) else ""


def _adapt_iperf() -> None:
    """Mininet waits for a report on its own trial connection, which iperf has not given since 2.1."""
    from mininet import log, net, util

    @_replace(net.Mininet, "iperf")
    def _(original: Any, *arguments: Any, **options: Any) -> list[str]:
        call = signature(original).bind(*arguments, **options)
        call.apply_defaults()
        self, hosts, kind, rate, unit, seconds, port = list(call.arguments.values())[:7]
        if kind not in ("TCP", "UDP"):
            return list(original(*arguments, **options))
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        log.output("*** Iperf: testing", kind, "bandwidth between", client, "and", server, "\n")
        common = f"iperf -p {port}" + (" -u" if kind == "UDP" else "") + (f" -f {unit}" if unit else "")
        server.cmd("killall -9 iperf")
        server.sendCmd(f"{common} -s")
        if kind == "TCP" and not util.waitListening(client, server.IP(), port):
            raise Exception(f"Could not connect to iperf on port {port}")
        while _read(server, 0.2):
            pass
        sent = client.cmd(
            f"{common} -t {int(seconds)} -c {server.IP()}" + (f" -b {rate}" if kind == "UDP" else "")
        )
        received, deadline_s = "", time.monotonic() + _DRAIN_S
        while "/sec" not in received and time.monotonic() < deadline_s:
            received += _read(server, 0.5)
        server.sendInt()
        received += server.waitOutput()
        result = [rate] * (kind == "UDP") + [self._parseIperf(received), self._parseIperf(sent)]
        log.output(f"*** Results: {result}\n")
        return result


def _stop_offload() -> None:
    """A switch in userspace would pass on unfinished checksums, and drop frames of 64 kB."""
    from mininet import link, util

    @_replace(util, "makeIntfPair")
    def _(make: Any, *arguments: Any, **options: Any) -> None:
        make(*arguments, **options)
        given = signature(make).bind(*arguments, **options).arguments
        for end in "12":
            owner = given.get(f"node{end}")
            ask("stop_offload", owner.pid if owner else os.getpid(), given[f"intf{end}"])

    link.makeIntfPair = util.makeIntfPair

    @_replace(link.TCIntf, "config")
    def _(config: Any, *arguments: Any, **params: Any) -> Any:
        call = signature(config).bind(*arguments, **params)
        call.arguments.get("params", {}).pop("disable_gro", None)
        call.arguments.update(gro=False, txo=False)
        return config(*call.args, **call.kwargs)


if __name__ == "__main__":  # The stand-in for `sysctl` runs this file, with its own arguments.
    ask("check_sysctl", os.getpid(), sys.argv[1:])
