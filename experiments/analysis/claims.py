"""Judges an experiment's claims against its measurements."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal, NamedTuple

from routebed.experiments.spec.outputs import Cause, Claim, Kind, Ranking, tiers
from routebed.experiments.spec.variables import column_value, tidy
from routebed.experiments.store.aggregates import ci95
from routebed.experiments.store.database import Database, QueryError

Verdict = Literal["reproduced", "differs", "inconclusive"]
NO_DATA = "no data"
NEVER = "never"
"""What an infinite value is shown as: the query looked for a time or a level that was not reached."""


@dataclass(frozen=True)
class Judgement:
    """One entry of `claims` in summary.json. `note` holds the cause of a difference, or why it is open."""

    id: str
    text: str
    paper: float | str | None
    measured: float | str | None
    unit: str
    accepted: str
    verdict: Verdict
    note: str
    kind: Kind = "result"
    evidence: str | None = None
    """The command that shows the cause of a difference. Without one the cause is a guess."""
    answered_by: str | None = None
    """If the run did not attempt the claim, the command that does."""


class Entry(NamedTuple):
    """One value of a claim, which gets a verdict of its own. `cell` finds it in the query's rows."""

    id: str
    text: str
    cell: tuple[tuple[str, ...], int]
    paper: Any
    cause: Cause


class _Row(NamedTuple):
    """A row of a claim's query: its leading columns, and by column the values that are not missing."""

    labels: tuple[str, ...]
    numbers: dict[int, float]


def show(value: object) -> str:
    """A value for people: four digits, and a dash for one that is missing."""
    if isinstance(value, float) and 99.95 < value < 99.999995:  # An availability is told by its nines.
        return f"{value:.7g}"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(round(value, 0)) < 1e15 else f"{value:.4g}"
    return "-" if value is None else str(value)


def judge(
    claim: Claim, data: Database, doubts: Mapping[str, Collection[int]]
) -> list[tuple[Entry, Judgement]]:
    """Each entry of `claim`, and its verdict. `doubts` gives reasons to distrust points, and those points."""
    measures, found = _measure(claim, data)
    doubted = {
        key: reason for reason in doubts for key in _entries_drawing_on(claim, data, found, doubts[reason])
    }
    samples = read_samples(claim, data)
    judged = []
    for entry in _entries(claim, measures):
        blank = Judgement(
            entry.id, entry.text, entry.paper, None, claim.unit, "", "inconclusive", NO_DATA, claim.kind
        )
        if claim.ranks:
            result = _rank(blank, entry.paper, found.get(entry.cell, {}))
        else:
            margin = _margin_of(samples[entry.cell]) if claim.samples else 0
            result = _compare(blank, claim.bounds(entry.paper), found.get(entry.cell), margin)
        if result.measured is not None and entry.cell in doubted:
            result = replace(result, verdict="inconclusive", note=doubted[entry.cell])
        judged.append(
            (entry, replace(result, note=entry.cause.text) if result.verdict == "differs" else result)
        )
    return judged


def _entries(claim: Claim, measures: list[str]) -> Iterator[Entry]:
    for key, papers, cause in claim.entries():
        for index, (measure, paper) in enumerate(zip(measures, papers, strict=True)):
            if paper is not None or not claim.rows:
                names = [*map(str, key), *[measure] * (len(measures) > 1)]
                text = ": ".join(filter(None, [claim.text, ", ".join(names)]))
                yield Entry(
                    "/".join([claim.id, *names]), text, (tuple(map(_label, key)), index), paper, cause
                )


def _label(value: Any) -> str:
    """A key or label in one spelling, whether it comes from the file or from a query."""
    value = column_value(value)
    return str(tidy(value) if isinstance(value, int | float) else value)


def _read_rows(claim: Claim, data: Database, query: str) -> tuple[list[str], list[_Row]]:
    """The names of the value columns of one of a claim's queries, and its rows."""
    columns, rows = data.query(query)
    keys = len(claim.by)
    first = keys + 2 * claim.ranks
    values = len(next(claim.entries())[1])
    if len(columns) != first + values or columns[:keys] != claim.by:
        wanted = [*claim.by, *["a label", "the repeat"] * claim.ranks, f"{values} value{'s' * (values > 1)}"]
        raise QueryError(f"the query returns {', '.join(columns)}; it must return {', '.join(wanted)}")
    read = []
    for row in rows:
        numbers = {}
        for index, value in enumerate(row[first:]):
            if isinstance(value, str | bytes):
                raise QueryError(f"the query returns the text {value!r}; it must return a number")
            if not (value is None or value == -math.inf or (value == math.inf and claim.ranks)):
                numbers[index] = tidy(value)
        read.append(_Row(tuple(map(_label, row[:first])), numbers))
    return columns[first:], read


def _measure(claim: Claim, data: Database) -> tuple[list[str], dict[Any, Any]]:
    """The names of the value columns, and by (key, column) the value, or a ranking's samples."""
    measures, rows = _read_rows(claim, data, claim.query)
    keys = len(claim.by)
    found: dict[Any, Any] = {}
    seen = set()
    for labels, numbers in rows:
        if labels in seen:
            which = f" for {', '.join(labels)}" if labels else ""
            raise QueryError(f"the query returns several rows{which}; combine them, as with avg()")
        seen.add(labels)
        for index, value in numbers.items():
            cell = labels[:keys], index
            if claim.ranks:
                found.setdefault(cell, {})[labels[keys:]] = value
            else:
                found[cell] = value
    return measures, found


def read_samples(claim: Claim, data: Database) -> dict[Any, list[float]]:
    """By (key, column), the values that the claim's `samples` query gives."""
    samples = defaultdict(list)
    if claim.samples:
        for labels, numbers in _read_rows(claim, data, claim.samples)[1]:
            for index, value in numbers.items():
                samples[labels, index].append(value)
    return samples


def _margin_of(samples: list[float]) -> float | None:
    """Half the width of the 95% interval. Samples that are `never` only at times leave it without bounds."""
    if len(samples) > 1 and math.inf in samples:
        return 0 if min(samples) == math.inf else math.inf
    return ci95(samples)


def _entries_drawing_on(
    claim: Claim, data: Database, found: dict[Any, Any], points: Collection[int]
) -> set[Any]:
    """The entries of a claim whose value depends on `points`.

    A query does not declare its points, so it is run again with some hidden. An entry depends on `points` if
    hiding them changes it. A maximum might not change, so an entry also counts if `points` alone give it
    another value than no points at all.
    """
    if not points:
        return set()
    everything = {row[0] for row in data.query("SELECT point FROM points").rows}
    trials = []
    for hidden in points, everything.difference(points), everything:
        with data.without(hidden):
            trials.append(_measure(claim, data)[1])
    ranked = {
        (tuple(map(_label, key)), index): {_label(label) for tier in tiers(paper) for label in tier}
        for key, papers, _ in claim.entries()
        for index, paper in enumerate(papers)
        if isinstance(paper, list)
    }

    def values_used(trial: dict[Any, Any], cell: Any) -> Any:
        if cell in ranked:
            return {
                sample: value for sample, value in trial.get(cell, {}).items() if sample[0] in ranked[cell]
            }
        return trial.get(cell)

    others, alone, nothing = trials
    return {
        cell
        for cell in found
        if values_used(found, cell) != values_used(others, cell)
        or values_used(alone, cell) != values_used(nothing, cell)
    }


def _compare(
    blank: Judgement, bounds: tuple[float | None, float | None], value: float | None, margin: float | None
) -> Judgement:
    """A verdict needs all of `value` plus or minus `margin` on one side of the bounds."""
    low, high = (None if bound is None else tidy(bound) for bound in bounds)
    if low is None or high is None:
        accepted = f"at most {show(high)}" if low is None else f"at least {show(low)}"
    else:
        accepted = show(low) if low == high else f"{show(low)} to {show(high)}"
    if value is None:
        return replace(blank, accepted=accepted)
    result = replace(blank, measured=NEVER if value == math.inf else value, accepted=accepted)
    if margin is None:
        return replace(result, note="one sample gives no interval; run more repeats")
    if margin == math.inf:
        return replace(result, note="some samples never reach it, and others do")
    least, most = tidy(value - margin), tidy(value + margin)
    if (low is None or low <= least) and (high is None or most <= high):
        return replace(result, verdict="reproduced", note="")
    if (low is not None and most < low) or (high is not None and high < least):
        return replace(result, verdict="differs", note="")
    return replace(
        result, note=f"its 95% interval, {show(least)} to {show(most)}, is only partly in the accepted range"
    )


def _rank(blank: Judgement, ranking: Ranking, found: dict[tuple[str, str], float]) -> Judgement:
    order = [[_label(label) for label in tier] for tier in tiers(ranking)]
    blank = replace(blank, paper=" < ".join(", ".join(tier) for tier in order), accepted="95% confidence")
    samples: dict[str, dict[str, float]] = defaultdict(dict)
    for (label, repeat), value in found.items():
        samples[label][repeat] = value
    labels = [label for tier in order for label in tier]
    if not all(label in samples for label in labels):
        return blank
    means = sorted((fmean(samples[label].values()), label) for label in labels)
    measured = f"{means[0][1]} {show(means[0][0])}"
    for (before, _), (mean, label) in itertools.pairwise(means):
        measured += f" {'<' if before < mean else '='} {label} {show(mean)}"
    doubts = []
    for lower, higher in itertools.combinations(order, 2):
        for a, b in itertools.product(lower, higher):
            gaps = [
                samples[b][repeat] - value for repeat, value in samples[a].items() if repeat in samples[b]
            ]
            if (margin := ci95(gaps)) is None:
                doubts.append("a ranking needs two repeats or more")
            elif fmean(gaps) + margin < 0:
                return replace(blank, measured=measured, verdict="differs")
            elif fmean(gaps) - margin <= 0:
                doubts.append(f"{a} and {b} are not apart at 95% confidence")
    if doubts:
        return replace(blank, measured=measured, note=doubts[0])
    return replace(blank, measured=measured, verdict="reproduced", note="")
