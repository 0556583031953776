"""`--against`: which claims have moved from an earlier run's values by more than their noise.

docs/commands.md gives the method.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from routebed.basics.errors import InputError
from routebed.experiments.analysis.claims import NEVER
from routebed.experiments.analysis.wording import claim_id
from routebed.experiments.reference import noise
from routebed.experiments.reference.noise import Spread, Spreads, Values
from routebed.experiments.spec.outputs import Claim, Outputs
from routebed.experiments.store.results import Results

REFERENCE = "reference"
RUNS = Path(__file__).with_name("runs")
"""results/reference/, of which an installed package has the summaries and the reruns."""
_FALSE_ALARMS = 0.01  # for all of a run's values together
_MOST_DEVIATIONS = 10  # Student's t for two repeats would let nearly anything pass
_LEAST = {"flow": 0.02, "sim": 0.02, "mininet": 0.05}
ASSUMED = 0.1
"""The noise of a value that nothing tells the noise of, as a part of that value."""


class Move(NamedTuple):
    claim: str
    before: float | str
    now: float | str | None
    noise: float
    unit: str


@dataclass
class Comparison:
    compared: int = 0
    moves: list[Move] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    """The claims whose noise is `ASSUMED`."""
    vague: list[str] = field(default_factory=list)
    """The claims whose noise is larger than their value, so that even a fall to 0 would pass."""
    changed: list[str] = field(default_factory=list)
    """The claims that changed within their noise, between two simulations with one seed."""
    skipped: list[str] = field(default_factory=list)
    """The claims that only one of the runs answers, or whose noise has no bound."""


def _values(summary: dict[str, Any]) -> Values:
    return noise.values_of({claim["id"]: claim["measured"] for claim in summary["claims"]})


def _show(value: float | None) -> Any:
    return NEVER if value == math.inf else value


def _reference_spreads(name: str, engine: str, profile: str) -> Spreads:
    folder = RUNS / name / f"{engine}-{profile}"
    if not (reruns := noise.read_reruns(folder)):
        return {}
    published = _values(json.loads((folder / "summary.json").read_bytes()))
    return noise.spread_of_runs([published, *map(noise.values_of, reruns.values())])


class Baseline:
    """The run that `--against` names. Make it before the new run, so that a slip costs no time."""

    def __init__(self, typed: str, name: str, engine: str, profile: str, outputs: Outputs) -> None:
        self.folder = RUNS / name / f"{engine}-{profile}" if typed == REFERENCE else Path(typed)
        self.title = "the reference" if typed == REFERENCE else typed
        if typed == REFERENCE and not self.folder.is_dir():
            kinds = ", ".join(sorted(path.parent.name for path in (RUNS / name).glob("*/summary.json")))
            remedy = f"it has {kinds}" if kinds else "only the built-in experiments have one"
            raise InputError(
                f"--against reference: {name} has no reference run for {engine}-{profile}; {remedy}."
                " Give the folder of an earlier run instead"
            )
        try:
            summary = json.loads((self.folder / "summary.json").read_bytes())
            self._values, self._engine, self._seed = _values(summary), summary["engine"], summary["seed"]
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"--against {typed}: it has no summary.json that can be read; give the folder of a finished"
                " run, or `reference`"
            ) from None
        if not {claim_id(claim) for claim, _ in self._values} & {claim.id for claim in outputs.claims}:
            raise InputError(
                f"--against {typed}: it has a value for none of this experiment's claims, so nothing could be"
                " compared; give a run of the same experiment, which must have `claims`"
            )
        # Read now, because `report DIR --against DIR` is about to rewrite the folder.
        whole = (self.folder / "run.json").exists()
        self._spreads = noise.spread_of_repeats(Results(self.folder)) if whole else {}

    def compare(self, results: Results) -> Comparison:
        summary = results.summary
        values, entries = _values(summary), {claim["id"]: claim for claim in summary["claims"]}
        claims = {claim.id: claim for claim in results.outputs.claims}
        sources = [self._spreads, noise.spread_of_repeats(results)]
        # An emulation has all the simulator's sampling noise, of which more reruns can be had.
        for engine in {"sim", summary["engine"]}:
            sources.append(_reference_spreads(summary["name"], engine, summary["profile"]))
        least = max(_LEAST.get(engine, 0) for engine in (self._engine, summary["engine"]))
        repeatable = self._engine == summary["engine"] != "mininet" and self._seed == summary["seed"]
        found = Comparison(skipped=[claim for claim, label in values if (claim, label) not in self._values])
        for (claim, label), before in self._values.items():
            spreads = [source[claim, label] for source in sources if (claim, label) in source]
            limit = _limit(before, spreads, claims.get(claim_id(claim)), least, len(self._values))
            now = values.get((claim, label))
            unattempted = claim not in entries or entries[claim]["answered_by"]
            vanished = now is None and any(spread.may_vanish for spread in spreads)
            if unattempted or vanished or limit == math.inf:
                found.skipped.append(claim)
                continue
            if limit is None:
                found.assumed.append(claim)
                limit = ASSUMED * _size(before)
            found.compared += 1
            if now is None or (now != before and abs(now - before) > limit):
                name = f"{claim} ({label})" if label else claim
                found.moves.append(Move(name, _show(before), _show(now), limit, entries[claim]["unit"]))
                continue
            if limit > _size(before) > 0:
                found.vague.append(claim)
            if repeatable and not math.isclose(now, before, rel_tol=1e-6):
                found.changed.append(claim)
        return found


def _size(value: float) -> float:
    return 0.0 if value == math.inf else abs(value)


def _limit(
    before: float, spreads: Sequence[Spread], claim: Claim | None, least: float, count: int
) -> float | None:
    """How far one of `count` values may move, or None if nothing tells."""
    if claim and (stated := claim.noise_at(_size(before))) is not None:
        return stated
    if not spreads:
        return None
    from scipy.special import stdtrit

    freedom = sum(spread.freedom for spread in spreads)
    deviations = min(float(stdtrit(freedom, 1 - _FALSE_ALARMS / count / 2)), _MOST_DEVIATIONS)
    # Both runs are noisy, so their difference varies by the square root of 2 times as much as either.
    measured = deviations * math.sqrt(2) * max(spread.deviation for spread in spreads)
    return max(measured, least * _size(before))
