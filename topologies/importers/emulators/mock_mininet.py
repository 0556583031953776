"""Mininet with nothing behind it: its own code numbers ports and addresses, but nodes only record commands.

This changes Mininet for good, so it belongs in a process of its own.
"""

import re
import time
from collections import defaultdict
from typing import Any

import mininet.clean
import mininet.cli
import mininet.net
import mininet.node
import mininet.nodelib
from mininet.link import Intf, Link, TCIntf
from mininet.net import Mininet
from mininet.node import Controller, Host, Node, Switch

from routebed.topologies.importers.emulators.layout import SHAPING, Box, Interface, Layout

_USES_NETWORK = "stop interact ping pingFull iperf monitor runCpuLimitTest configLinkStatus delLink delNode"
_READ = ("ip", "mac", "defaultRoute", "dpid", "cls", "batch", "isSwitch", "port", "moveIntfFn", "up", "fast")
_IP = r"\d+\.\d+\.\d+\.\d+"
_SETTINGS = [
    rf"ifconfig (?P<on>\S+) (?:inet )?(?P<ip>0|{_IP}(?:/\d+)?)(?: netmask (?P<mask>{_IP}))?(?: up)?",
    rf"ip a\w* a\w* (?P<ip>{_IP}/\d+) (?:brd \+ )?dev (?P<on>\S+)",
    r"ifconfig (?P<on>\S+) hw ether (?P<mac>\S+)",
    rf".*\br\w* add default .*\b(?:via|gw) (?P<via>{_IP}).*",
    r".*(?P<routes>ip_forward ?= ?1|1 ?> ?\S*ip_forward).*",
    r"ifconfig \S+ ?(up|down)?|ip route del default; ip route add default dev \S+",
]
"""The commands whose effect is kept, and those that Mininet itself runs on the way."""


class Finished(BaseException):
    """The script has made its network, and goes on to use it."""


class Recorder:
    def __init__(self) -> None:
        self.net: Any = None
        self.started = False
        self.skipped: dict[str, None] = {}
        self._settings: dict[Any, dict[str, Any]] = defaultdict(dict)
        """What commands have set, by node or interface."""
        self._mock_nodes()
        self._mock_network()

    @property
    def has_network(self) -> bool:
        """A Mininet that is not yet built has no nodes, only its Topo."""
        return self.net is not None and bool(len(self.net) or self.net.topo)

    def skip(self, command: str) -> None:
        self.skipped[command] = None

    def _mock_nodes(self) -> None:
        configure, derive_dpid = Intf.config, Switch.defaultDpid

        def config(interface: Any, **options: Any) -> Any:
            # As in TCIntf, new shaping replaces all of the old.
            if not options.keys().isdisjoint(SHAPING) or "options" not in self._settings[interface]:
                self._settings[interface]["options"] = options
            return configure(interface, **options)

        Node.checkSetup = Node.startShell = Node.mountPrivateDirs = Node.terminate = _do_nothing
        Node.cmd = lambda node, *words, **_: self._record(node, words)
        Node.sendCmd = Node.popen = self._finish
        Intf.config = TCIntf.config = config
        # Mininet would give up on a switch with no number in its name.
        Switch.defaultDpid = lambda switch, dpid=None: (
            str(dpid) if dpid else derive_dpid(switch) if re.search("[0-9]", switch.name) else None
        )
        Link.makeIntfPair = Controller.checkListening = _do_nothing
        Node.addIntf.__defaults__ = None, _do_nothing  # its way of moving an interface into the node
        mininet.node.CPULimitedHost = type("CPULimitedHost", (Host,), {})
        mininet.node.pathCheck = mininet.clean.cleanup = _do_nothing
        mininet.nodelib.NAT.config = Node.config
        for kind in *vars(mininet.node).values(), *vars(mininet.nodelib).values():
            if isinstance(kind, type) and issubclass(kind, Switch | Controller):
                kind.start = self._start  # type: ignore[attr-defined]

    def _mock_network(self) -> None:
        make = Mininet.__init__

        def init(net: Any, *arguments: Any, **options: Any) -> None:
            if self.net and self.net.links:
                raise Finished
            self.net = net
            make(net, *arguments, **options)

        def start(net: Any) -> None:
            if not net.built:
                net.build()
            self.started = True

        def add_controller(net: Any, name: Any = "c0", *_: Any, **options: Any) -> Any:
            net.controllers.append(controller := Controller(str(name)))
            net.nameToNode[controller.name] = controller
            return controller

        Mininet.__init__, Mininet.start, Mininet.addController = init, start, add_controller
        Mininet.init = Mininet.waitConnected = Mininet.staticArp = Mininet.startTerms = _do_nothing
        Mininet.randMac = Mininet.configureControlNetwork = _do_nothing
        mininet.net.numCores = lambda: 1
        for name in _USES_NETWORK.split():
            setattr(Mininet, name, self._finish)
        mininet.cli.CLI.__init__ = self._finish
        time.sleep = self._sleep  # type: ignore[assignment]

    def _start(self, *_: Any, **__: Any) -> None:
        self.started = True

    def _finish(self, *_: Any, **__: Any) -> None:
        raise Finished

    def _sleep(self, _: float) -> None:
        """Whatever a script changes after a wait is an event of its experiment, not its network."""
        if self.started:
            raise Finished

    def _record(self, node: Any, words: tuple[Any, ...]) -> str:
        parts = words[0] if len(words) == 1 and isinstance(words[0], list) else words
        command = " ".join(" ".join(map(str, parts)).removeprefix("sudo ").split())
        found = next(filter(None, (re.fullmatch(each, command) for each in _SETTINGS)), None)
        given = {key: value for key, value in (found.groupdict() if found else {}).items() if value}
        owner = node.nameToIntf.get(given["on"]) if "on" in given else node
        if not (found and owner) or (command.startswith("ip a") and self._address(owner)):  # a second address
            self.skip(f"{node.name}: {command}")
        else:
            self._settings[owner] |= ({"mask": None} if "ip" in given else {}) | given
        return ""

    def _address(self, interface: Any) -> str | None:
        ip, mask = (self._settings[interface].get(key) for key in ("ip", "mask"))
        if ip is None or ip.partition("/")[0] in ("0", "0.0.0.0"):
            return None
        first = int(ip.partition(".")[0])  # ifconfig falls back on the address's class
        return str(ip if "/" in ip else f"{ip}/{mask or (8 if first < 128 else 16 if first < 192 else 24)}")

    def _interface(self, interface: Any) -> Interface:
        node, settings = interface.node, self._settings[interface]
        port = node.ports[interface]
        options = {
            key: _plain(value) for key, value in settings.get("options", {}).items() if key not in _READ
        }
        if interface.name != f"{node.name}-eth{port}":
            options["intfName"] = interface.name
        return Interface(
            node.name, port, options, self._address(interface), settings.get("mac") or interface.mac
        )

    def _box(self, node: Any) -> Box:
        ignored = [key for key, value in node.params.items() if value and key not in _READ]
        ignored += ["inNamespace"] * (not node.inNamespace and not isinstance(node, Switch))
        if type(node).__name__ not in ("Host", "Node", "OVSSwitch", "CPULimitedHost"):
            ignored.append(f"cls={type(node).__name__}")
        for interface in node.intfList():
            if not interface.link and interface.name != "lo":
                self.skip(f"{node.name}: attaching the machine's {interface.name}")
        settings = self._settings[node]
        dpid = getattr(node, "dpid", None)
        return Box(
            node.name, node in self.net.switches, dpid, settings.get("via"), "routes" in settings, ignored
        )

    def layout(self) -> Layout:
        if not self.net.built:
            self.net.build()
        links = [(self._interface(link.intf1), self._interface(link.intf2)) for link in self.net.links]
        nodes = {node.name: node for node in self.net.switches + self.net.hosts}
        return Layout([*map(self._box, nodes.values())], links)


def _do_nothing(*_: Any, **__: Any) -> None:
    return None


def _plain(value: Any) -> Any:
    """A value that the reading process can take without the script's classes."""
    return value if type(value) in (bool, int, float, str, type(None)) else str(value)
