import math
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from routebed.basics.errors import InputError
from routebed.cli import options


class TrafficName(StrEnum):
    udp = "udp"
    tcp = "tcp"


def _factor(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 1e-9 <= value <= 1e6:
        raise InputError(f"{flag} {text}: this is not a factor from 1e-9 to 1e6; write it like 0.8 or 80%")
    return value


def _loads(text: str | None) -> list[float]:
    found = (_factor("--load", each.strip()) for each in ([] if text is None else text.split(",")))
    return sorted(set(filter(None, found)))


def _seconds(flag: str, text: str, least_s: float) -> float:
    from routebed.basics.units import parse_time

    try:
        if (seconds := parse_time(text)) < least_s:
            raise ValueError(f"that is too short; give at least {least_s:g}s")
    except ValueError as error:
        raise InputError(f"{flag} {text}: {error}") from None
    return seconds


def _unit(text: str) -> float:
    from routebed.basics.units import parse_rate_unit

    try:
        return parse_rate_unit(text)
    except ValueError as error:
        raise InputError(f"--unit {text}: {error}") from None


def compare(
    context: typer.Context,
    topology: Annotated[
        list[str], typer.Argument(metavar="TOPOLOGY...", help="Built-in names, generators or files.")
    ],
    algorithms: Annotated[
        str,
        typer.Option(
            metavar="A,B,C", help="Names or .py files; all is every algorithm but FRR's and BIRD's."
        ),
    ] = "all",
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    optical: Annotated[
        list[str] | None,
        typer.Option(
            metavar="POLICY",
            help="Make the links fibres, and run each algorithm over this policy. May be repeated.",
        ),
    ] = None,
    demands: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A traffic matrix; by default the network's, or all pairs. Repeat it for several networks,"
            " or write {name} for each one's.",
        ),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="--demands is a series of matrices; play each for this long."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="RATE", help="The unit of that series, such as kbps or 8/3bps.")
    ] = None,
    traffic: Annotated[
        TrafficName, typer.Option(metavar="udp|tcp", help="Steady packets, or transfers over real TCP.")
    ] = TrafficName.udp,
    sizes: Annotated[
        str | None,
        typer.Option(metavar="SIZE|FILE", help="The transfers' sizes; by default lognormal:100kB,1."),
    ] = None,
    congestion: Annotated[
        str | None, typer.Option(metavar="NAME", help="Their congestion control; by default cubic.")
    ] = None,
    load: Annotated[
        str | None,
        typer.Option(
            metavar="X[,X...]",
            help="Scale the demands until the best routing fills its busiest link to X. Several are swept.",
        ),
    ] = None,
    fail: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINK@TIME|STUDY",
            help="Fail a link, such as A-B@5s after the warm-up; may be repeated. Or try failures one by one:"
            " each-link, each-node, each-fibre, or a file of shared-risk groups.",
        ),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The time measured; by default 10s beyond the last failure."),
    ] = None,
    warmup: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="How long traffic flows before that. Unless given, a method that settles later gets longer.",
        ),
    ] = "12s",
    scale: Annotated[
        str | None, typer.Option(metavar="X", help="Multiply all rates by X; by default, to fit the machine.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="ALGORITHM.KEY=VALUE",
            help="Set a parameter, time_scale or optical.KEY. May be repeated.",
        ),
    ] = None,
    engine: options.Engine = options.EngineName.mininet,
    links: options.Links = options.BackendName.auto,
    switches: Annotated[
        options.SwitchesName | None,
        typer.Option(
            metavar="ovs|native", help="By default native where Open vSwitch would need a slowed clock."
        ),
    ] = None,
    seed: options.Seed = 1,
    repeats: Annotated[
        int, typer.Option(metavar="N", min=1, help="Run each point with N seeds, and give 95% intervals.")
    ] = 1,
    out: options.Out = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    retries: options.Retries = 2,
) -> None:
    """Run several algorithms on networks and their traffic, beside the best possible routing."""
    from routebed.cli.progress import watch
    from routebed.cli.terminal import exit_status, print_summary, say
    from routebed.controllers.registry import AlgorithmSpec
    from routebed.controllers.ryu_apps import method_name
    from routebed.experiments.compare.plan import plan_comparison
    from routebed.experiments.compare.request import Comparison
    from routebed.experiments.compare.transfers import DEFAULT_SIZES
    from routebed.experiments.spec.overrides import nest

    typed = [name.strip() for name in algorithms.split(",") if name.strip()]
    if not typed:
        raise InputError("--algorithms: none is named; write it like static,ecmp,nrei")
    names = dict.fromkeys(
        each for name in typed for each in (AlgorithmSpec.names() if name == "all" else [name])
    )
    if app := method_name(ryu_app or (), ryu_option or ()):
        names[app] = None
    if step and not demands:
        raise InputError("--step is for a series of matrices; give one with --demands")
    if not step and (unit or (demands and demands[0].is_dir())):
        raise InputError("a series of matrices needs --step, the time for which each plays; add it, like 1s")
    if traffic != "tcp" and (sizes or congestion):
        raise InputError("--sizes and --congestion are for TCP; add --traffic tcp")
    source = context.get_parameter_source("warmup")
    own_warmup = source is not None and source.name != "DEFAULT"
    given, section = options.split_optical(settings, bool(optical))
    wanted = Comparison(
        topology,
        list(names),
        _seconds("--warmup", warmup, 0) if own_warmup else None,
        demands or (),
        _loads(load),
        fail or (),
        None if duration is None else _seconds("--duration", duration, 0.1),
        _factor("--scale", scale),
        given,
        _seconds("--step", step, 0.01) if step else None,
        _unit(unit) if unit else None,
        (sizes or DEFAULT_SIZES) if traffic == "tcp" else None,
        congestion,
        list(dict.fromkeys(optical or ())),
        nest(section),
        repeats,
        names.keys() - typed,
    )
    plan = plan_comparison(wanted, engine.value, seed, links.value, switches.value if switches else None)
    flags: dict[str, Sequence[object]] = {
        "--algorithms": [algorithms],
        "--ryu-app": ryu_app or [],
        "--ryu-option": ryu_option or [],
        "--optical": optical or [],
        "--demands": demands or [],
        "--step": [step],
        "--unit": [unit],
        "--traffic": [traffic] * (traffic == "tcp"),
        "--sizes": [sizes],
        "--congestion": [congestion],
        "--load": [load],
        "--fail": fail or [],
        "--duration": [duration],
        "--warmup": [warmup] * own_warmup,
        "--scale": [scale],
        "--set": settings or [],
        "--engine": [engine],
        "--links": [links],
        "--switches": [switches],
        "--seed": [str(seed)],
        "--repeats": [repeats] * (repeats > 1),
    }
    words = [
        str(word) for flag, values in flags.items() for value in values if value for word in (flag, value)
    ]
    plan.command = ["routebed", "compare", *topology, *words]
    results = watch(plan, out, jobs, scheduler, retries)
    print_summary(results.summary, results.run["notes"])
    say(f"Results: {results.folder}")
    raise typer.Exit(exit_status(results.summary, strict=False))
