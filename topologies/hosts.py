"""The addresses and ports of hosts: what a file may give, and what is filled in where it does not."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from itertools import count

from routebed.topologies.model import FIRST_ADDRESS, Host, show_mac

SWITCH_NETWORK = IPv4Network("198.19.0.0/16")
"""The switches' own addresses. RFC 2544 sets the range aside for test beds."""
MAX_PORT = 0xFEFF
"""Open vSwitch's highest."""


def parse_ip(text: object) -> str:
    try:
        return str(IPv4Address(str(text).strip()))
    except ValueError:
        raise ValueError(f"{text!r:.60} is not an IPv4 address; write it like 10.0.0.1") from None


def parse_address(text: object) -> str:
    """A host's address with the length of its prefix, which as in Mininet is 8 unless given."""
    try:
        address = IPv4Interface(str(text).strip() + ("" if "/" in str(text) else "/8"))
    except ValueError:
        raise ValueError(f"{text!r:.60} is not an IPv4 address; write it like 10.0.0.1/24") from None
    ip, network = address.ip, address.network
    special = ip.packed[0] in (0, 127) or ip.packed[0] >= 224 or ip in SWITCH_NETWORK
    if special or (network.prefixlen < 31 and ip == network.broadcast_address):
        raise ValueError(f"{text} is set aside for another use; give the host another address")
    return str(address)


def parse_mac(text: object) -> str:
    digits = re.sub("[:.-]", "", re.sub(r"(?<!\w)\w(?!\w)", r"0\g<0>", str(text).strip()))
    if not re.fullmatch("[0-9a-fA-F]{12}", digits) or not int(digits, 16) or int(digits[:2], 16) & 1:
        raise ValueError(f"{text!r:.60} is not the MAC address of one host; write it like 00:00:00:00:00:01")
    return show_mac(int(digits, 16))


def parse_dpid(text: object) -> int:
    if not re.fullmatch("[0-9a-fA-F]{1,16}", digits := str(text).removeprefix("0x").replace(":", "")):
        raise ValueError(f"{text!r:.60} is not a datapath id; give up to 16 hexadecimal digits")
    return int(digits, 16)


def fill_in(hosts: Sequence[Host]) -> tuple[Host, ...]:
    """The hosts, each with an address and a MAC. The i-th gets 10.0.0.i, or else the next that is free."""

    def free(make: Callable[[int], str], taken: set[str]) -> Callable[[int], str]:
        spare: Iterator[str] = (make(index) for index in count(len(hosts)) if make(index) not in taken)
        return lambda index: next(spare) if make(index) in taken else make(index)

    ip = free(lambda index: str(FIRST_ADDRESS + index), {host.ip for host in hosts})
    mac = free(lambda index: show_mac(index + 1), {host.mac for host in hosts})
    return tuple(
        replace(host, address=host.address or f"{ip(index)}/8", mac=host.mac or mac(index))
        for index, host in enumerate(hosts)
    )
