"""What a user asks `compare` for."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError

NAME = "{name}"
EACH = "each-link", "each-node", "each-fibre"


@dataclass(frozen=True)
class Comparison:
    """Failures are `LINK@TIME`, with the time counted from the end of the warm-up. Or else there is one,
    which names a study: `each-link`, `each-node`, `each-fibre` or a file.

    Of the `algorithms`, those that are `optional` are left out where the engine cannot run them.

    Without `warmup_s` each method gets as long as it needs. With `step_s` the demands are a series. With
    `sizes` they are TCP transfers. With `policies` the links are fibres, and `optical` has the
    rest of that section.
    """

    topologies: Sequence[str]
    algorithms: Sequence[str]
    warmup_s: float | None = None
    demands: Sequence[Path] = ()
    loads: Sequence[float] = ()
    failures: Sequence[str] = ()
    duration_s: float | None = None
    scale: float | None = None
    settings: Sequence[tuple[str, Any]] = ()
    step_s: float | None = None
    unit_bps: float | None = None
    sizes: str | None = None
    congestion: str | None = None
    policies: Sequence[str] = ()
    optical: Mapping[str, Any] = field(default_factory=dict)
    repeats: int = 1
    optional: Collection[str] = ()

    @property
    def study(self) -> str | None:
        """What `--fail` names, if that is a set of failures to try one by one."""
        named = [text for text in self.failures if text in EACH or os.path.isfile(text)]  # noqa: PTH113
        if named and len(self.failures) > 1:
            raise InputError(f"--fail {named[0]} tries its failures one by one; give no other --fail")
        if named and self.step_s:
            raise InputError(f"--fail {named[0]} needs steady demands; give one matrix, and no --step")
        if named and self.sizes:
            raise InputError(
                f"--fail {named[0]} judges by loss and load, which TCP hides by slowing down;"
                " use --traffic udp, or fail one link, like --fail A-B@5s"
            )
        return named[0] if named else None

    def rows(self) -> dict[str, tuple[str, str | None]]:
        """The algorithm and the optical policy of each row, by its name."""
        if not self.policies:
            return {name: (name, None) for name in self.algorithms}
        return {f"{name} + {policy}": (name, policy) for name in self.algorithms for policy in self.policies}

    def networks(self) -> list[tuple[str, Path | None]]:
        """Each network with its file of demands, in whose path `{name}` is the network file's name."""
        count = len(self.topologies)
        files: Sequence[Path | None]
        if count == 1:
            files = [*self.demands[-1:]] or [None]  # Of a repeated flag, the last counts.
        elif self.step_s or (self.failures and self.study not in EACH):
            raise InputError("--step, and a --fail that names links, are for one network; give only one")
        elif len(self.demands) in (0, 1, count):
            files = [*self.demands] * (count // len(self.demands)) if self.demands else [None] * count
        else:
            raise InputError(
                f"--demands: there are {len(self.demands)} files for {count} networks; give one for each,"
                f" or a pattern like {NAME}.demands"
            )
        return [(name, _fill_in(file, name)) for name, file in zip(self.topologies, files, strict=True)]


def _fill_in(pattern: Path | None, network: str) -> Path | None:
    if pattern is None or pattern.exists():
        return pattern
    return Path(str(pattern).replace(NAME, Path(network).stem))
