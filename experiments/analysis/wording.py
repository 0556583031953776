"""How the claims of a summary are grouped, counted and worded, wherever they are shown."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from routebed.experiments.analysis.claims import Verdict, show

Judged = dict[str, Any]
"""One entry of `claims` in summary.json."""

KINDS = {
    "result": "The paper's results",
    "calibration": "Calibration (configured or fitted)",
    "extension": "Extensions (not measured in the paper)",
}


def quantity(value: object, unit: str) -> str:
    """A claim's value with its unit. A ranking without numbers has none."""
    if value is None or not unit or (isinstance(value, str) and not value[-1:].isdigit()):
        return show(value)
    return f"{show(value)}{'' if unit == '%' else ' '}{unit}"


def claim_id(entry: str) -> str:
    """The id that an entry's claim has in the experiment file."""
    return entry.partition("/")[0]


def by_kind(claims: Sequence[Judged]) -> dict[str, list[Judged]]:
    """The claims of each kind that has any."""
    groups = {kind: [claim for claim in claims if claim["kind"] == kind] for kind in KINDS}
    return {kind: group for kind, group in groups.items() if group}


def headings(claims: Sequence[Judged]) -> dict[str, str]:
    """Each kind's heading. A file without kinds gets none, since it may have no paper."""
    return {"result": ""} if list(by_kind(claims)) == ["result"] else KINDS


def attempted(claims: Iterable[Judged]) -> list[Judged]:
    return [claim for claim in claims if not claim["answered_by"]]


def unattempted(claims: Iterable[Judged]) -> list[str]:
    """One line for each command that answers claims which the run did not attempt."""
    waiting: dict[str, dict[str, None]] = defaultdict(dict)
    for claim in claims:
        if command := claim["answered_by"]:
            waiting[command][claim_id(claim["id"])] = None
    return [f"Not attempted: {', '.join(ids)}. Run: {command}" for command, ids in waiting.items()]


def tally(claims: Iterable[Judged]) -> dict[str, int]:
    """How many claims have each verdict, leaving out those that none has."""
    counts = Counter(claim["verdict"] for claim in claims)
    return {verdict: counts[verdict] for verdict in get_args(Verdict) if counts[verdict]}


def counted(claims: Iterable[Judged]) -> str:
    return ", ".join(f"{count} {verdict}" for verdict, count in tally(claims).items())


def remark(claim: Judged) -> str:
    """Why a claim is open, or why it differs and how far that can be trusted."""
    note: str = claim["note"].strip()
    if claim["verdict"] != "differs" or not note:
        return note
    return f"{note} Try: {claim['evidence']}" if claim["evidence"] else f"A guess: {note}"


def remarks(claims: Sequence[Judged]) -> list[str]:
    """The distinct remarks, in the order in which the claims are shown."""
    shown = [claim for group in by_kind(claims).values() for claim in group]
    return list(dict.fromkeys(filter(None, map(remark, shown))))
