"""Writes the `routebed run` command for a run, so that anyone can repeat it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import yaml


def run_command(
    path: str,
    engine: str,
    profile: str,
    seed: int,
    settings: Iterable[tuple[str, Any]] = (),
    *,
    links: str = "auto",
    switches: str = "ovs",
    algorithms: Sequence[str] = (),
    pcap: Sequence[str] = (),
) -> list[str]:
    """The command's words, without the flags that have their usual value."""
    words = ["routebed", "run", path]
    for flag, value, usual in (
        ("--engine", engine, "mininet"),
        ("--links", links, "auto"),
        ("--switches", switches, "ovs"),
        ("--profile", profile, "quick"),
        ("--seed", str(seed), "1"),
    ):
        words += [flag, value] * (value != usual)
    pairs = [f"{key}={_flag_text(value)}" for key, value in settings]
    for flag, values in ("--set", pairs), ("--algorithm", algorithms), ("--pcap", pcap):
        words += [word for value in values for word in (flag, value)]
    return words


def _flag_text(value: Any) -> str:
    text = yaml.safe_dump(value, default_flow_style=True, allow_unicode=True, sort_keys=False, width=math.inf)
    return text.removesuffix("...\n").strip()
