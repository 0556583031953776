"""A Mininet network as plain data, whether a script made it or MiniEdit."""

from dataclasses import dataclass, field
from typing import Any

SHAPING = ("bw", "delay", "jitter", "loss", "max_queue_size")
"""The options of Mininet's TCIntf that shape what an interface sends."""


@dataclass
class Box:
    """A switch or a host. `ignored` are the names of its other options."""

    name: str
    is_switch: bool
    dpid: str | None = None
    gateway: str | None = None
    routes: bool = False
    ignored: list[str] = field(default_factory=list)
    position: tuple[float, float] | None = None


@dataclass
class Interface:
    box: str
    port: int
    options: dict[str, Any] = field(default_factory=dict)
    address: str | None = None
    mac: str | None = None


@dataclass
class Layout:
    boxes: list[Box] = field(default_factory=list)
    links: list[tuple[Interface, Interface]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
