"""A file for Mininet's `--custom`. It is Python, and loading it runs it."""

from __future__ import annotations

import sys
import traceback
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from routebed.basics.text import show_count, suggest_nearest
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes

Named = list[tuple[str, dict[str, Any]]]


class _Started(BaseException):
    """The script went on to start a network of its own."""


def add_mininet(draft: Draft, switches: Named, hosts: Named, links: list[Entry]) -> None:
    """Add a Mininet network to the draft. Switches come first, in their natural order, so s1 stays s1."""
    draft.emulator = True
    ordered = [node for group in (switches, hosts) for node in sorted(group, key=lambda n: (len(n[0]), n[0]))]
    add_nodes(draft, [(name, attributes, None) for name, attributes in ordered])
    add_links(draft, links)
    if hosts:
        draft.notes.append(f"{show_count(len(hosts), 'host')}: each became a node, after the switches")


def _build(text: str, path: Path, choice: str) -> Any:
    """The chosen Topo or, if that is unclear, the names to choose from."""
    from unittest.mock import patch

    from mininet.net import Mininet
    from mininet.topo import Topo
    from mininet.util import splitArgs

    def stop(_: object, topo: Any = None, *args: object, **kwargs: object) -> None:
        started.append(topo)
        raise _Started

    started: list[Any] = []
    names: dict[str, Any] = {"__name__": "mininet_custom", "__file__": str(path)}
    with (
        patch.object(Mininet, "__init__", stop),
        patch.object(sys, "path", [str(path.parent), *sys.path]),
        patch.object(sys, "argv", [str(path)]),
        redirect_stdout(sys.stderr),
    ):
        with suppress(_Started):
            exec(compile(text, path, "exec"), names)
        if started and started[0] and not choice:
            return started[0]
        makers = names.get("topos") or {
            name: each
            for name, each in names.items()
            if isinstance(each, type) and issubclass(each, Topo) and each.__module__ == "mininet_custom"
        }
        name, args, kwargs = splitArgs(choice or (next(iter(makers)) if len(makers) == 1 else ""))
        made = makers[name](*args, **kwargs) if name in makers else list(map(str, makers))
    return made if isinstance(made, Topo | list) else []


def read(text: str, draft: Draft, path: Path, choice: str) -> None:
    """`choice` is what Mininet's `--topo` takes, such as `tree,depth=2`."""
    no_topo = "there is no subclass of Mininet's Topo here; build the network in one, as for mn --custom"
    if "topo" not in text.lower():
        raise ValueError(no_topo)
    try:
        topo = _build(text, path, choice)
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        draft.line = lines[-1] if lines else getattr(error, "lineno", None)
        remedy = f"correct the script, or give its arguments like {path.name}:NAME,4"
        raise ValueError(f"the script raised {type(error).__name__}: {error}; {remedy}") from None
    if isinstance(topo, list):
        if not topo:
            raise ValueError(no_topo)
        remedy = suggest_nearest(choice.partition(",")[0], topo, f"choose one, like {path.name}:{topo[0]}")
        raise ValueError(f"its topologies are {', '.join(topo)}; {remedy}")
    links = [Entry(a, b, info) for a, b, info in topo.links(sort=True, withInfo=True)]
    add_mininet(
        draft, [(str(name), {}) for name in topo.switches()], [(str(n), {}) for n in topo.hosts()], links
    )
