"""The results pages, in Markdown: every claim beside the paper's value and that of each reference run."""

from __future__ import annotations

import html
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from routebed.experiments.analysis import wording
from routebed.experiments.analysis.claims import show
from routebed.experiments.analysis.report import ENGINES
from routebed.experiments.analysis.wording import Judged, quantity
from routebed.experiments.reference.markdown import anchor, code, escape, folded, table
from routebed.experiments.reference.trials import Record

Summary = dict[str, Any]
"""A run's summary.json, with the `run` that made it."""

MARKER = "<!-- The rest of this page is generated. -->\n"
_KEY = """\
## How to read the claims

| Kind | Meaning |
| --- | --- |
| result | The paper measured it. A test shows that the claim fails if a baseline replaces the method |
| extension | It is ours, or the paper only argues it. It says nothing of whether the paper holds |
| calibration | We configured or fitted it, or any method gives it. These have [a page](calibration.md) |

- A claim is **reproduced** if its value lies in the accepted range, which the experiment file fixes.
  A ranking must hold at 95% confidence.
- It **differs** if it lies outside. The numbered note gives the cause, and a run in which changing that one
  thing moves the value. A cause without such a run is called a guess.
- It is **inconclusive** if the run cannot tell, as when its 95% interval is only partly in the accepted
  range. The numbered note says why.
- The `quick` profile has fewer points and repeats, and may shorten time.
  The `paper` profile has the paper's own durations and repeats.
"""
_CALIBRATION = """\
# Calibration

We configured or fitted these values, or any method gives them. They show that the testbed keeps to its
settings, and are no evidence for a paper. [The results](README.md) explain the verdicts.
This page is generated.
"""
_CLOSING = """\
## Updating these pages

All but the opening is generated from `reference/`. In the root of the repository:

```
.venv/bin/python -m routebed.experiments.reference DIR...           # replace runs by these result directories
.venv/bin/python -m routebed.experiments.reference --trials N       # run the trials of experiment N's causes
.venv/bin/python -m routebed.experiments.reference --check          # judge the Mininet runs again
.venv/bin/python -m routebed.experiments.reference --reruns DIR...  # keep the values of other seeds
```

Each Mininet run keeps a `measurements.json`: every point with its back ends and lags, and the columns that
the claims read. A trial counts if the claim then comes out, or ends at most half as far from its accepted
range. The causes are written in `experiments/`. After changing one, apply it to a run with
`routebed report DIR --using N`. `--against` takes each claim's noise from `reruns.json`; delete that file
when the experiment changes, and make new reruns.
"""


def write_pages(
    opening: str, summaries: Iterable[Summary], trials: Mapping[str, Sequence[Record]]
) -> dict[str, str]:
    """Each page's text, by its file name. `trials` holds the records of each experiment."""
    ordered = sorted(summaries, key=lambda run: (run["engine"], run["profile"] != "quick", run["profile"]))
    labels = list(dict.fromkeys(map(_label, ordered)))
    experiments: dict[str, list[Summary]] = defaultdict(list)
    for run in sorted(ordered, key=lambda run: run["name"]):
        experiments[run["name"]].append(run)
    overview = []
    results: list[str] = []
    calibration: list[str] = []
    for name, runs in experiments.items():
        kinds = wording.by_kind([claim for run in runs for claim in run["claims"]])
        # An experiment that is all calibration stands on that page whole.
        whole_on = calibration if list(kinds) == ["calibration"] else results
        for kind in kinds or ["result"]:
            page = "calibration.md" if kind == "calibration" else ""
            counts = {_label(run): _outcome(run, kind) for run in runs}
            link = f"[{escape(_heading(runs))}]({page}#{anchor(_heading(runs))})"
            overview.append([kind, link, *(counts.get(label, "not run") for label in labels)])
        whole_on += [f"## {escape(_heading(runs))}\n"]
        whole_on += [f"{escape(runs[0][key])}\n" for key in ("paper", "description") if runs[0][key]]
        for kind in kinds:
            blocks = calibration if kind == "calibration" else results
            if blocks is not whole_on:
                blocks.append(f"## {escape(_heading(runs))}\n")
            elif kind != "calibration":
                blocks.append(f"### {wording.KINDS[kind]}\n")
            blocks += _claims(runs, kind, trials.get(name, ()))
        whole_on += _details(runs)
    overview.sort(key=lambda row: ["result", "extension", "calibration"].index(row[0]))
    counted = table(["Kind", "Experiment", *labels], overview)
    return {
        "README.md": "\n".join([opening + MARKER, _KEY, counted, *results, _CLOSING]),
        "calibration.md": "\n".join([_CALIBRATION, *calibration]),
    }


def _label(run: Summary) -> str:
    return f"{ENGINES[run['engine']]}, {run['profile']}"


def _heading(runs: list[Summary]) -> str:
    name = runs[0]["name"].replace("-", " ").capitalize()
    return ": ".join(filter(None, [name, runs[0]["title"]]))


def _outcome(run: Summary, kind: str) -> str:
    claims = wording.by_kind(run["claims"]).get(kind, [])
    attempted = wording.attempted(claims)
    left = len(claims) - len(attempted)
    counts = ", ".join(filter(None, [wording.counted(attempted), f"{left} not attempted" if left else ""]))
    return (counts or "no claims") + (" (degraded)" if run["fidelity"]["verdict"] == "degraded" else "")


def _claims(runs: list[Summary], kind: str, trials: Sequence[Record]) -> list[str]:
    found: dict[str, dict[str, Judged]] = defaultdict(dict)
    for run in runs:
        for claim in wording.by_kind(run["claims"]).get(kind, []):
            found[claim["id"]][_label(run)] = claim
    notes: dict[str, int] = {}

    def cell(claim: Judged | None) -> str:
        if claim is None or claim["answered_by"]:
            return "not attempted" if claim else "not run"
        value = "" if claim["measured"] is None else escape(quantity(claim["measured"], claim["unit"])) + ", "
        if claim["verdict"] == "reproduced":
            return f"{value}reproduced"
        number = notes.setdefault(_note(claim, found, trials), len(notes) + 1)
        return f"{value}{'**differs**' if claim['verdict'] == 'differs' else 'inconclusive'} ({number})"

    rows = []
    for name, sides in found.items():
        # Runs that were judged by different versions of a claim show each version.
        papers = (
            show(c["paper"]) if isinstance(c["paper"], str) else quantity(c["paper"], c["unit"])
            for c in sides.values()
        )
        accepted = (claim["accepted"] for claim in sides.values())
        terms = [escape(" / ".join(dict.fromkeys(each))) for each in (papers, accepted)]
        text = next(iter(sides.values()))["text"]
        rows.append([escape(text or name), *terms, *(cell(sides.get(_label(run))) for run in runs)])
    causes = "".join(f"{number}. {note}\n" for note, number in notes.items())
    return list(filter(None, [table(["Claim", "Paper", "Accepted", *map(_label, runs)], rows), causes]))


def _note(claim: Judged, shown: Mapping[str, Any], trials: Sequence[Record]) -> str:
    """A claim's remark, with what its trial did to the claims that are `shown`."""
    if not (command := claim["evidence"]):
        return escape(wording.remark(claim) or "The cause is not known.")
    effects = [
        f"{each['id']} from {show(each['without'])} to {show(each['with'])}"
        for record in trials
        if record["command"] == command
        for each in record["claims"]
        if each["id"] in shown
    ]
    outcome = f" takes {escape('; '.join(effects))}" if effects else " has not been recorded"
    return f"{escape(claim['note'])} The trial {code(command)}{outcome}."


def _details(runs: list[Summary]) -> list[str]:
    """The figures, then each run's tables and facts, folded."""
    blocks = []
    for run in runs:
        for figure in run["figures"]:
            path = f"reference/{run['name']}/{run['engine']}-{run['profile']}/{figure['id']}.png"
            blocks.append(f"{_label(run)}:\n\n![{escape(figure['title'] or figure['id'])}]({path})\n")
    # The simulator's quick run repeats Mininet's, with fewer points than its own paper run.
    for run in [run for run in runs if _label(run) != "Simulator, quick" or len(runs) == 1]:
        tables = []
        for each in run["tables"]:
            rows = [[escape(show(value)) for value in row] for row in each["rows"]]
            tables += [
                f"{escape(each['title'] or each['id'])}:\n",
                table([*map(escape, each["columns"])], rows),
            ]
        blocks += [folded(html.escape(f"Tables: {_label(run)}"), tables)] * bool(tables)
    columns = ["Run", "Command", "Points", "Fidelity", "Back ends", "Worst lags (ms)", "Date and machine"]
    facts = [table(columns, map(_facts, runs))]
    for run in runs:
        remarks = [*run["failures"], *run["fidelity"]["reasons"], *run["notes"]]
        facts += ["".join(f"- {_label(run)}: {escape(remark)}\n" for remark in remarks)] * bool(remarks)
    return [*blocks, folded("The runs", facts)]


def _facts(run: Summary) -> list[str]:
    made = run["run"]
    machine = f"{made['machine']['cores']} {made['machine']['architecture']} cores"
    lags = [f"{name.removesuffix('_s')} {1000 * lag:.2g}" for name, lag in made.get("lags", {}).items()]
    return [
        _label(run),
        code(shlex.join(made["command"]), in_table=True),
        ", ".join(f"{count} {status}" for status, count in run["points"].items() if count),
        run["fidelity"]["verdict"],
        escape(", ".join(made.get("back_ends", ()))) or "-",
        escape(", ".join(lags)) or "-",
        f"{made['started'][:10]}, {machine}, Linux {made['versions']['kernel'].partition('-')[0]}",
    ]
