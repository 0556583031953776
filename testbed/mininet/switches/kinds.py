"""The kinds of switch that `--switches` names, and the routers that a routing daemon brings."""

from routebed.testbed.mininet.network.switches import Switches
from routebed.testbed.mininet.switches.linux import LinuxRouters
from routebed.testbed.mininet.switches.native import NativeSwitches
from routebed.testbed.mininet.switches.ovs import OpenVSwitches

KINDS: dict[str, type[Switches]] = {"ovs": OpenVSwitches, "native": NativeSwitches, "linux": LinuxRouters}
