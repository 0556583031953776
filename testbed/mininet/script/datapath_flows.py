"""Reads `dpctl/dump-flows`, to learn which frames Open vSwitch has given a queue with `set_queue`."""

import ipaddress
import re
from collections.abc import Iterator
from typing import NamedTuple

_FIELDS = {
    "eth": {"dst": (0, 6), "src": (6, 6)},
    "ipv4": {"tos": (1, 1), "proto": (9, 1), "src": (12, 4), "dst": (16, 4)},
    "ipv6": {"src": (8, 16), "dst": (24, 16)},
    "tcp": {"src": (0, 2), "dst": (2, 2)},
    "udp": {"src": (0, 2), "dst": (2, 2)},
}
"""The offset and size of the fields that tell flows apart, within each header."""
_HEADER = re.compile(rf"\b({'|'.join(_FIELDS)})\(([^()]*)\)")

Values = dict[tuple[str, str], int]


class Queued(NamedTuple):
    """Frames that have these bytes at these offsets, as they leave by that port, take that queue."""

    port: str
    fields: tuple[tuple[int, bytes], ...]
    queue: int


def read_queued(dump: str) -> Iterator[Queued]:
    """The flows must be exact, as they are without megaflows. Those that are not IP are left out."""
    for line in dump.splitlines():
        key, _, actions = line.partition("actions:")
        if "skb_priority" in actions or re.search(r"skb_priority\(0x", key):
            queue = re.search(r"skb_priority\((\w+)", key)
            tags = key.count("vlan(")
            yield from _follow(actions, _updated({}, key), tags, int(queue[1], 0) if queue else 0)


def _follow(actions: str, values: Values, tags: int, queue: int) -> Iterator[Queued]:
    for action in _split(actions):
        if found := re.match(r"set\(skb_priority\((\w+)", action):
            queue = int(found[1], 0)
        elif action.startswith("set("):
            values = _updated(values, action)
        elif action.startswith("clone("):
            yield from _follow(action[6:-1], values, tags, queue)
        elif found := re.match(r"(push|pop)_(vlan|mpls)", action):
            tags += 1 if found[1] == "push" else -1
        elif queue and "(" not in action and (("ipv4", "src") in values or ("ipv6", "src") in values):
            yield Queued(action, _fields(values, tags), queue)


def _split(actions: str) -> Iterator[str]:
    depth = start = 0
    for at, letter in enumerate(f"{actions},"):
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            yield actions[start:at].strip()
            start = at + 1


def _updated(values: Values, text: str) -> Values:
    values = values.copy()
    for header, settings in _HEADER.findall(re.sub(r"\b(ct_tuple.|tunnel)\([^()]*\)", "", text)):
        for name, value, mask in re.findall(r"(\w+)=([^,/]+)(?:/([^,]+))?", settings):
            if name in _FIELDS[header]:
                kept = values.get((header, name), 0) & ~_number(header, mask) if mask else 0
                values[header, name] = kept | _number(header, value)
    return values


def _number(header: str, text: str) -> int:
    if header == "eth":
        return int(text.replace(":", ""), 16)
    return int(ipaddress.ip_address(text)) if "." in text or ":" in text else int(text, 0)


def _fields(values: Values, tags: int) -> tuple[tuple[int, bytes], ...]:
    network = 14 + 4 * tags
    transport = network + (40 if ("ipv6", "src") in values else 20)
    starts = {"eth": 0, "ipv4": network, "ipv6": network, "tcp": transport, "udp": transport}
    fields = []
    for (header, name), value in values.items():
        offset, size = _FIELDS[header][name]
        fields.append((starts[header] + offset, value.to_bytes(size)))
    return tuple(fields)
