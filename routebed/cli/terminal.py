"""What commands print: results on stdout, everything else on stderr. Users' text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from routebed.basics.text import show_count
from routebed.experiments.analysis import wording
from routebed.experiments.analysis.claims import show
from routebed.experiments.reference.against import ASSUMED, Baseline
from routebed.experiments.store.results import Results

_COLOURS = {
    "reproduced": "green",
    "differs": "red",
    "inconclusive": "yellow",
    "ok": "green",
    "missing": "red",
}
_CONTROLS = dict.fromkeys({*range(32), *range(127, 160)} - {ord("\n")}, " ")


def say(text: str = "") -> None:
    print(text.translate(_CONTROLS))


def note(text: str) -> None:
    print(text.translate(_CONTROLS), file=sys.stderr, flush=True)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(columns):
        numeric = all(not isinstance(row[index], str) for row in rows)
        short = max(len(show(row[index])) for row in [columns, *rows]) <= 12
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold", no_wrap=short)
    for row in rows:
        table.add_row(
            *(Text(text, _COLOURS.get(text, "")) for text in (show(c).translate(_CONTROLS) for c in row))
        )
    if title:
        say(title)
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    say()


def _print_claims(claims: list[dict[str, Any]]) -> None:
    kinds, headings = wording.by_kind(wording.attempted(claims)), wording.headings(claims)
    notes = wording.remarks(wording.attempted(claims))
    for kind, group in kinds.items():
        rows = [
            [
                claim["id"],
                wording.quantity(claim["paper"], claim["unit"]),
                wording.quantity(claim["measured"], claim["unit"]),
                claim["accepted"],
                claim["verdict"],
                f"({notes.index(remark) + 1})" if (remark := wording.remark(claim)) else "",
            ]
            for claim in group
        ]
        print_table(headings[kind], ["Claim", "Paper", "Measured", "Accepted", "Verdict", ""], rows)
    for number, text in enumerate(notes, 1):
        say(f"({number}) {text}")
    for kind, group in kinds.items():
        say(f"Claims{f' ({kind})' if headings[kind] else ''}: {wording.counted(group)}")
    for line in wording.unattempted(claims):
        say(line)


def print_summary(summary: dict[str, Any], told: Sequence[str] = ()) -> None:
    """`told` holds the notes that were printed before the run."""
    title = summary["title"] or summary["name"]
    switches = f", {summary['switches']} switches" if summary["switches"] else ""
    say(f"{title} ({summary['engine']}{switches}, {summary['profile']}, seed {summary['seed']})\n")
    for table in summary["tables"]:
        if not table.get("printed", True):
            say(f"{table['title'] or table['id']}: tables/{table['id']}.csv\n")
            continue
        hidden = table["length"] - len(table["rows"])
        more = f" ({hidden} more rows in tables/{table['id']}.csv)" if hidden else ""
        print_table((table["title"] or table["id"]) + more, table["columns"], table["rows"])
    if summary["claims"]:
        _print_claims(summary["claims"])
    for text in summary["notes"]:
        if text not in told:
            note(f"Note: {text}")
    say("Points: " + ", ".join(f"{count} {name}" for name, count in summary["points"].items() if count))
    if summary["points"]["ok"] or summary["points"]["degraded"]:
        say(f"Fidelity: {summary['fidelity']['verdict']}")
    for reason in summary["fidelity"]["reasons"]:
        say(f"  {reason}")


def exit_status(summary: dict[str, Any], strict: bool) -> int:
    """1, with the cause on stderr, if a point failed or `--strict` objects."""
    for failure in summary["failures"]:
        note(f"routebed: failed: {failure}")
    differing = sum(claim["verdict"] == "differs" for claim in summary["claims"])
    counts = {"claims that differ": differing} | {
        f"{s} points": summary["points"][s] for s in ("degraded", "missing")
    }
    objections = [f"{name}: {count}" for name, count in counts.items() if count and strict]
    if objections:
        note(f"routebed: --strict fails this run ({'; '.join(objections)})")
    return int(bool(summary["failures"] or objections))


def hold_against(results: Results, baseline: Baseline | None) -> int:
    """Print how a run compares with `--against`. Returns 1 if a claim has moved, or if none was compared."""
    if not baseline:
        return 0
    found = baseline.compare(results)
    if found.moves:
        rows = [
            [
                move.claim,
                *(wording.quantity(value, move.unit) for value in (move.before, move.now, move.noise)),
            ]
            for move in found.moves
        ]
        print_table(f"\nMoved from {baseline.title}", ["Claim", "Before", "Now", "Noise"], rows)
    say(f"Against {baseline.title}: {len(found.moves)} of {show_count(found.compared, 'value')} moved")
    remarks = {
        "not compared, as a run lacks them or no noise bounds them": found.skipped,
        "their noise is larger than their value, so only a gross change would show": found.vague,
        "changed within their noise, although the seed is the same": found.changed,
        f"the noise is assumed to be {ASSUMED:.0%}, for want of `repeats` or a `noise`": found.assumed,
    }
    for remark, entries in remarks.items():
        if entries:
            note(f"Note: {', '.join(dict.fromkeys(map(wording.claim_id, entries)))}: {remark}")
    if found.compared and not found.moves:
        return 0
    cause = f"{show_count(len(found.moves), 'value')} moved" if found.moves else "no claim could be compared"
    if results.summary["points"]["degraded"]:
        cause += "; some points are degraded, so the machine may be the cause"
    note(f"routebed: --against fails this run ({cause})")
    return 1
