"""Writes report.html: one page that needs no network and no other file."""

from __future__ import annotations

import shlex
from base64 import b64encode
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from routebed.experiments.analysis.claims import Verdict, show
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import saving

ENGINES = {"mininet": "Mininet", "sim": "Simulator"}


def quantity(value: object, unit: str) -> str:
    """A claim's value with its unit. A ranking without numbers has none."""
    if value is None or not unit or (isinstance(value, str) and not value[-1:].isdigit()):
        return show(value)
    return f"{show(value)}{'' if unit == '%' else ' '}{unit}"


def tally(claims: Iterable[dict[str, Any]]) -> dict[str, int]:
    """How many claims have each verdict, leaving out those that none has."""
    counts = Counter(claim["verdict"] for claim in claims)
    return {verdict: counts[verdict] for verdict in get_args(Verdict) if counts[verdict]}


def write_report(folder: Path) -> None:
    """Save `folder`/report.html, from the summary, figures and points beside it."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    from routebed.experiments.analysis.report.scenes import gather

    results = Results(folder)
    summary = results.summary
    environment = Environment(
        loader=PackageLoader(__name__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "quantity": quantity}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pictures = {
        figure["id"]: b64encode((folder / "figures" / f"{figure['id']}.png").read_bytes()).decode()
        for figure in summary["figures"]
    }
    maps, scenes = gather(results)
    page = environment.get_template("report.html.j2").render(
        summary=summary,
        run=results.run,
        engine=ENGINES[summary["engine"]],
        tally=tally(summary["claims"]),
        notes=list(dict.fromkeys(claim["note"] for claim in summary["claims"] if claim["note"])),
        pictures=pictures,
        maps=maps,
        scenes=scenes,
        command=shlex.join(results.run["command"]),
    )
    with saving(folder / "report.html") as file:
        file.write(page)
