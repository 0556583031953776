"""Arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from routebed.basics.errors import InputError


class EngineName(StrEnum):
    mininet = "mininet"
    sim = "sim"
    flow = "flow"


class BackendName(StrEnum):
    auto = "auto"
    netem = "netem"
    wire = "wire"


class SwitchesName(StrEnum):
    ovs = "ovs"
    native = "native"


Experiment = Annotated[
    str, typer.Argument(metavar="N|FILE", help="A built-in experiment's number, or a file.")
]
Engine = Annotated[
    EngineName, typer.Option(metavar="mininet|sim|flow", help="Real packets, simulated packets, or a fluid.")
]
Links = Annotated[
    BackendName,
    typer.Option(metavar="auto|netem|wire", help="What shapes emulated links; auto prefers netem."),
]
Switches = Annotated[
    SwitchesName,
    typer.Option(
        metavar="ovs|native", help="What forwards real packets: Open vSwitch, or the far faster wire."
    ),
]
Profile = Annotated[str, typer.Option(metavar="NAME", help="quick, paper, or another that the file has.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Every random choice follows from it.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a variable or a setting. May be repeated."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; by default, under results/.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Points at a time; by default all cores, or on Mininet the file's `parallel`."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the points on this Dask scheduler's workers.")
]
Retries = Annotated[
    int, typer.Option(metavar="0|1|2", min=0, max=2, help="How often a degraded point is measured again.")
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with 1 if a claim differs or a point is degraded.")
]
Against = Annotated[
    str | None,
    typer.Option(
        metavar="DIR|reference",
        help="Exit with 1 if a claim has moved from that run's by more than its noise.",
    ),
]
RyuApp = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE.py|MODULE", help="Run this app on Ryu. Repeat it to run several together."),
]
RyuOption = Annotated[
    list[str] | None,
    typer.Option(metavar="TEXT", help="An option as ryu-manager would take it. May be repeated."),
]


def pairs(settings: list[str] | None) -> list[tuple[str, Any]]:
    """The `--set` options as keys and values. A value is read as it would be in a file."""
    from routebed.basics.yaml_reader import parse_yaml

    found = []
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not (key.strip() and equals and text.strip()):
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as --set repeats=3")
        found.append((key.strip(), parse_yaml(text, f"--set {key}").data))
    return found


def split_optical(
    settings: list[str] | None, is_optical: bool
) -> tuple[list[tuple[str, Any]], dict[str, Any]]:
    """The `--set` pairs that are not for the optical layer, and the keys of those that are."""
    others, section = [], {}
    for key, value in pairs(settings):
        if not key.startswith("optical."):
            others.append((key, value))
        elif not is_optical or key == "optical.policy":
            raise InputError(f"--set {key}: name the policy with --optical, like --optical restore")
        else:
            section[key.removeprefix("optical.")] = value
    return others, section
