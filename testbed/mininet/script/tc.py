"""Stands in for `tc` where the wire shapes the links. netem goes to the wire, and the rest to the kernel.

Scripts seldom read what tc prints, so whatever has no effect is told to the user directly.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
from typing import Any

from routebed.testbed.mininet.script.guest.routebed_mininet import Failed, ask

_QUANTITY = re.compile(r"(\d*\.?\d+(?:e[-+]?\d+)?)([a-z%]*)", re.IGNORECASE)
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_MBITS = {
    f"{prefix}{unit}": size * bits / 1e6
    for prefix, size in _PREFIXES.items()
    for unit, bits in (("bit", 1), ("bps", 8))
}
_MICROSECONDS = {"": 1} | {
    f"{prefix}{unit}": size
    for prefix, size in (("", 1e6), ("m", 1e3), ("u", 1))
    for unit in ("s", "sec", "secs")
}
_NETEM_FIELDS = ("delay_s", "jitter_s", "loss", "queue_packets")


def _read(word: str, units: dict[str, float]) -> float:
    found = _QUANTITY.fullmatch(word)
    if not found or found[2].lower() not in units:
        raise ValueError(f"{word} cannot be read")
    return float(found[1]) * units[found[2].lower()]


def _mbits(word: str) -> float:
    return _read(word, {"": 1e-6, **_MBITS})


def netem_options(words: list[str]) -> tuple[dict[str, Any], list[str]]:
    """TCIntf's options for the words after `netem`, and the words that the wire has nothing for."""
    clauses: list[list[str]] = []
    for word in words:
        if (
            not clauses
            or (word[:1].isalpha() and clauses[-1][0] != "distribution")
            or len(clauses[-1]) == 2 * (clauses[-1][0] == "distribution")
        ):
            clauses.append([])
        clauses[-1].append(word)
    options: dict[str, Any] = {}
    left = []
    for clause in clauses:
        match clause:
            case ["delay" | "latency", *times] if times:
                options |= {
                    key: f"{_read(time, _MICROSECONDS)}us"
                    for key, time in zip(("delay", "jitter"), times, strict=False)
                }
                left += [f"the correlation {each}" for each in times[2:]]
            case ["loss" | "drop" | "random", part, *more]:
                options["loss"] = _read(part, {"": 1, "%": 1})
                left += [f"the correlation {each}" for each in more]
            case ["rate", rate]:
                options["bw"] = _mbits(rate)
            case ["limit", count]:
                options["max_queue_size"] = int(_read(count, {"": 1}))
            case ["loss"]:
                pass  # its model follows
            case _:
                left.append(" ".join(clause))
    return options, left


def _after(word: str, words: list[str]) -> str:
    return words[words.index(word) + 1] if word in words[:-1] else ""


def _deletes(words: list[str]) -> bool:
    return "del" in words or "delete" in words


def _on_the_wire(words: list[str], kernel_did_it: bool) -> bool:
    """Do what the wire can of a command, and say whether that was the command's work."""
    place = os.getpid(), _after("dev", words)
    if "netem" in words and "qdisc" in words and not _deletes(words):
        parent = _after("parent", words)
        if parent and parent != "5:1":  # which is TCLink's one class
            raise ValueError("the wire shapes a whole interface, and not one class of its traffic")
        options, left = netem_options(words[words.index("netem") + 1 :])
        whole = "root" in words and "change" not in words
        ask("shape", *place, options, [] if whole or "bw" in options else ["rate_bps"])
        if left:
            ask("note", f"tc netem on {place[1]}: the wire cannot do {', '.join(left)}; the rest is in force")
        return True
    if "class" in words and "5:1" in words and not kernel_did_it and (rate := _after("rate", words)):
        ask("shape", *place, {"bw": _mbits(rate)}, _NETEM_FIELDS)
        return True
    if "qdisc" in words and "root" in words and (kernel_did_it or _deletes(words)):
        try:
            ask("shape", *place, {})  # A new root, or none, takes the place of all that was there.
        except Failed:
            return False
        return True
    return False


def main(real: str, *arguments: str) -> int:
    words = list(arguments)
    done = None if "netem" in words else subprocess.run([real, *words], stderr=subprocess.PIPE, text=True)
    cause = done.stderr.strip() if done else ""
    try:
        if _on_the_wire(words, bool(done and not done.returncode)):
            return 0
    except (Failed, ValueError) as fault:
        cause = str(fault)
    if cause:
        print(cause, file=sys.stderr)
    status = done.returncode if done else 2
    if status and not _deletes(words):
        ask("note", f"`tc {' '.join(words)}` had no effect: {cause or 'the wire has nothing for it'}")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
