from __future__ import annotations

import io
import json
import os
import re
import warnings
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from routebed.basics.errors import InputError

if TYPE_CHECKING:
    from routebed.topologies.model import Host, Link, Shape, Topology

_MAX_ROWS = 100
_SHAPE_COLUMNS = ("Rate", "Delay", "Loss", "Queue")
_PICTURES = (".png", ".pdf", ".svg")

app = typer.Typer(help="Look at a network.", no_args_is_help=True, rich_markup_mode=None)


def _cells(shape: Shape) -> list[str]:
    from routebed.basics.units import show_rate

    limits = [f"{shape.queue_packets}"] * bool(shape.queue_packets)
    limits += [f"{shape.queue_bytes} B"] * bool(shape.queue_bytes)
    delay = f"{shape.delay_s * 1e3:.4g}" + (f" +-{shape.jitter_s * 1e3:.4g}" if shape.jitter_s else "")
    return [
        show_rate(shape.rate_bps) + (", half duplex" if shape.half_duplex else ""),
        f"{delay} ms",
        f"{shape.loss * 100:.4g}%",
        ", ".join(limits) or "unlimited",
    ]


def _both_ways(link: Link | Host) -> list[str]:
    ways = zip(_cells(link.forward), _cells(link.reverse), strict=True)
    return [there if there == back else f"{there} / {back}" for there, back in ways]


def _print(network: Topology) -> None:
    from routebed.basics.text import show_count, show_some
    from routebed.basics.units import show_rate
    from routebed.cli.terminal import print_table, say
    from routebed.topologies.names import name_hosts_by_switch, name_nodes

    offered = f" of {show_rate(sum(d.rate_bps for d in network.demands))} in all" if network.demands else ""
    sizes = f"{show_count(len(network.nodes), 'node')}, {show_count(len(network.links), 'link')}"
    sizes += f", {show_count(len(network.hosts), 'host')}" if network.hosts else ""
    say(f"{network.name}: {sizes}, {show_count(len(network.demands), 'demand')}{offered}\n")
    names = [node.name for node in network.nodes]
    live, own = name_nodes(network), name_hosts_by_switch(network, name_nodes(network).hosts)
    nodes = [
        (live.switches[node], show_some(own[node], 4), name, len(network.ports[node]))
        for node, name in enumerate(names[:_MAX_ROWS])
    ]
    print_table("", ["Switch", "Hosts", "Node", "Links"], nodes)
    links = []
    for index, link in enumerate(network.links[:_MAX_ROWS]):
        cost = f"{link.cost:.10g} / {link.reverse_cost:.10g}" if link.reverse_cost else link.cost
        links.append((index, names[link.a], names[link.b], *_both_ways(link), cost))
    print_table("", ["Link", "From", "To", *_SHAPE_COLUMNS, "Cost"], links)
    hosts = [
        (index, host.name, names[host.switch], *_both_ways(host), host.address)
        for index, host in enumerate(network.hosts[:_MAX_ROWS], len(network.links))
    ]
    if hosts:
        print_table("", ["Link", "Host", "Switch", *_SHAPE_COLUMNS, "Address"], hosts)
    if max(len(network.nodes), len(network.links), len(network.hosts)) > _MAX_ROWS:
        say(f"Each table stops at {_MAX_ROWS} rows; --json gives them all.")


def _picture(network: Topology, suffix: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    from routebed.topologies.draw import draw, style

    with matplotlib.rc_context(style()), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About glyphs that no installed font has.
        figure = Figure((8, 5.5) if len(network.flattened.nodes) <= 20 else (12, 8.5), layout="constrained")
        draw(network, figure.add_subplot())
        figure.suptitle(network.name[:100])
        figure.savefig(picture := io.BytesIO(), format=suffix[1:], dpi=130)
    return picture.getvalue()


def _save(network: Topology, out: Path | None) -> Path:
    """Save the drawing to `out`, or else under results/ with a name that no different drawing has."""
    from routebed.experiments.store.saving import saving

    def holds_it(path: Path) -> bool:
        return path.is_file() and path.read_bytes() == picture

    picture = _picture(network, out.suffix.lower() if out else ".png")
    stem = re.sub(r"\W+", "-", network.name).strip("-")[:60] or "network"
    paths = (Path("results", f"{stem}{f'-{number}' * (number > 1)}.png") for number in count(1))
    path = out or next(each for each in paths if not os.path.lexists(each) or holds_it(each))
    if not os.path.lexists(path):
        with saving(path, binary=True) as file:
            file.write(picture)
    return path


@app.command()
def show(
    topology: Annotated[
        str, typer.Argument(metavar="TOPOLOGY", help="A built-in name, a generator or a file.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print it as a topology file in JSON, and draw only with --out.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new .png, .pdf or .svg; by default, under results/."),
    ] = None,
) -> None:
    """List a network's nodes and links, say what was assumed in reading it, and draw it."""
    from routebed.cli.terminal import note
    from routebed.topologies.load import load_topology
    from routebed.topologies.parts import describe_parts
    from routebed.topologies.writing import topology_data

    if out and out.suffix.lower() not in _PICTURES:
        raise InputError(
            f"--out {out}: the kind of picture is unknown; end the name in {', '.join(_PICTURES)}"
        )
    if out and os.path.lexists(out):
        raise InputError(f"--out {out}: it already exists; remove it, or give another name")
    network = load_topology(topology)
    for text in filter(None, [*network.notes, describe_parts(network, topology)]):
        note(f"Note: {text}")
    if as_json:
        print(json.dumps(topology_data(network), indent=1))
    else:
        _print(network)
    try:
        if out or not as_json:
            note(f"Drawing: {_save(network, out)}")
    except OSError as error:
        if out:
            raise InputError(
                f"--out {out}: cannot be written ({error.strerror}); give another place"
            ) from None
        note(f"Note: no drawing, as results/ cannot be written ({error.strerror}); give --out")
