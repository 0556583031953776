"""Writes report.html: one page that needs no network and no other file."""

from __future__ import annotations

import shlex
from base64 import b64encode
from pathlib import Path

from routebed.experiments.analysis import wording
from routebed.experiments.analysis.claims import show
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import saving

ENGINES = {"mininet": "Mininet", "sim": "Simulator", "flow": "Flow engine"}
_MANNERS = {"mininet": "on real packets", "sim": "in virtual time", "flow": "with traffic as a fluid"}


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
    environment.filters |= {
        "show": show,
        "quantity": wording.quantity,
        "remark": wording.remark,
        "tally": wording.tally,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pictures = {
        figure["id"]: b64encode((folder / "figures" / f"{figure['id']}.png").read_bytes()).decode()
        for figure in summary["figures"]
    }
    maps, scenes = gather(results)
    attempted = wording.attempted(summary["claims"])
    page = environment.get_template("report.html.j2").render(
        summary=summary,
        run=results.run,
        engine=f"{ENGINES[summary['engine']]}, {_MANNERS[summary['engine']]}",
        kinds=wording.by_kind(attempted),
        headings=wording.headings(summary["claims"]),
        notes=wording.remarks(attempted),
        unattempted=wording.unattempted(summary["claims"]),
        pictures=pictures,
        maps=maps,
        scenes=scenes,
        command=shlex.join(results.run["command"]),
    )
    with saving(folder / "report.html") as file:
        file.write(page)
