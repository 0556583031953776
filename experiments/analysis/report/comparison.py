"""The results page, in Markdown: every claim beside the paper's value and that of each reference run."""

from __future__ import annotations

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from routebed.experiments.analysis.claims import show
from routebed.experiments.analysis.report import ENGINES, quantity, tally

Summary = dict[str, Any]

_OPENING = """\
# Results

Each claim of the five papers, beside what routebed measures on Mininet and in the simulator.

- A claim is **reproduced** if its value lies in the accepted range, which the experiment file fixes.
  A ranking must hold at 95% confidence.
- It **differs** if it lies outside. The numbered note gives the cause.
- It is **inconclusive** if the run cannot tell. The numbered note says why.
- The `quick` profile has fewer points and repeats, and may shorten time.
  The `paper` profile has the paper's own durations and repeats.
"""
_CLOSING = """\
## Updating this page

This page is generated from `reference/`. To replace runs there and write the page again, give their result
directories to this command, in the root of the repository:

```
.venv/bin/python -m routebed.experiments.reference DIR...
```

The causes are written in `experiments/`. After changing one, apply it to a run with
`routebed report DIR --using N`.
"""


def compare_runs(summaries: Iterable[Summary]) -> str:
    """The page for these summaries, each of which also has the `run` that made it."""
    ordered = sorted(summaries, key=lambda run: (run["engine"], run["profile"] != "quick", run["profile"]))
    kinds = list(dict.fromkeys(map(_kind, ordered)))
    experiments: dict[str, list[Summary]] = defaultdict(list)
    for run in sorted(ordered, key=lambda run: run["name"]):
        experiments[run["name"]].append(run)
    overview = []
    for runs in experiments.values():
        counts = {_kind(run): _outcome(run) for run in runs}
        anchor = re.sub(r"[^\w -]", "", _heading(runs).lower()).replace(" ", "-")
        overview.append(
            [f"[{_escape(_heading(runs))}](#{anchor})", *(counts.get(k, "not run") for k in kinds)]
        )
    sections = [block for runs in experiments.values() for block in _section(runs)]
    return "\n".join([_OPENING, _table(["Experiment", *kinds], overview), *sections, _CLOSING])


def _escape(text: str) -> str:
    """One line in which nothing is markup."""
    return re.sub(r"[\\`*|\[\]$~&]|<(?=\S)|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [columns, ["---"] * len(columns), *rows])


def _kind(run: Summary) -> str:
    return f"{ENGINES[run['engine']]}, {run['profile']}"


def _heading(runs: list[Summary]) -> str:
    name = runs[0]["name"].replace("-", " ").capitalize()
    return ": ".join(filter(None, [name, runs[0]["title"]]))


def _outcome(run: Summary) -> str:
    counts = [f"{count} {verdict}" for verdict, count in tally(run["claims"]).items()] or ["no claims"]
    return ", ".join(counts) + (" (degraded)" if run["fidelity"]["verdict"] == "degraded" else "")


def _section(runs: list[Summary]) -> list[str]:
    blocks = [f"## {_escape(_heading(runs))}\n"]
    blocks += [f"{_escape(runs[0][key])}\n" for key in ("paper", "description") if runs[0][key]]
    blocks += _claims(runs)
    blocks.append(_table(["Run", "Command", "Points", "Fidelity", "Date and machine"], map(_facts, runs)))
    for run in runs:
        remarks = [*run["failures"], *run["fidelity"]["reasons"], *run["notes"]]
        if remarks:
            blocks.append("".join(f"- {_kind(run)}: {_escape(remark)}\n" for remark in remarks))
    for run in runs:
        for figure in run["figures"]:
            path = f"reference/{run['name']}/{run['engine']}-{run['profile']}/{figure['id']}.png"
            blocks.append(f"{_kind(run)}:\n\n![{_escape(figure['title'] or figure['id'])}]({path})\n")
    return blocks


def _facts(run: Summary) -> list[str]:
    made = run["run"]
    command = " ".join(shlex.join(made["command"]).split()).replace("|", r"\|")
    machine = f"{made['machine']['cores']} {made['machine']['architecture']} cores"
    return [
        _kind(run),
        f"`` {command} ``" if "`" in command else f"`{command}`",
        ", ".join(f"{count} {status}" for status, count in run["points"].items() if count),
        run["fidelity"]["verdict"],
        f"{made['started'][:10]}, {machine}, Linux {made['versions']['kernel'].partition('-')[0]}",
    ]


def _claims(runs: list[Summary]) -> list[str]:
    found: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for run in runs:
        for claim in run["claims"]:
            found[claim["id"]][_kind(run)] = claim
    notes: dict[str, int] = {}

    def cell(claim: dict[str, Any] | None) -> str:
        if claim is None:
            return "not run"
        value = (
            "" if claim["measured"] is None else _escape(quantity(claim["measured"], claim["unit"])) + ", "
        )
        if claim["verdict"] == "reproduced":
            return f"{value}reproduced"
        number = notes.setdefault(claim["note"] or "The cause is not known.", len(notes) + 1)
        return f"{value}{'**differs**' if claim['verdict'] == 'differs' else 'inconclusive'} ({number})"

    rows = []
    for name, sides in found.items():
        # Runs that were judged by different versions of a claim show each version.
        papers = (
            show(c["paper"]) if isinstance(c["paper"], str) else quantity(c["paper"], c["unit"])
            for c in sides.values()
        )
        accepted = (claim["accepted"] for claim in sides.values())
        terms = [_escape(" / ".join(dict.fromkeys(each))) for each in (papers, accepted)]
        text = next(iter(sides.values()))["text"]
        label = _escape(text or name)
        rows.append([label, *terms, *(cell(sides.get(_kind(run))) for run in runs)])
    table = _table(["Claim", "Paper", "Accepted", *map(_kind, runs)], rows) if rows else ""
    causes = "".join(f"{number}. {_escape(note)}\n" for note, number in notes.items())
    return [block for block in (table, causes) if block]
