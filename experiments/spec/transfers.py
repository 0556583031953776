"""The `transfers` of a traffic entry: when each begins, and its size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from random import Random
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from routebed.basics.errors import InputError
from routebed.basics.units import Size
from routebed.basics.yaml_reader import Section
from routebed.experiments.spec.sizes import Cdf
from routebed.testbed.scenario import Flow, Transfer

MAX_TRANSFERS = 1_000_000
Bytes = Annotated[Size, Field(ge=1, le=10**15)]


class Transfers(Section):
    size: Bytes | None = None
    """The size of each, or with `sigma` their mean"""
    sigma: Annotated[float, Field(ge=0, le=5)] = 0
    """Makes the sizes lognormal: the standard deviation of their logarithm"""
    cdf: str | None = None
    """A file with the sizes' distribution, in place of `size`"""
    unit: Bytes | None = None
    """The unit of that file's sizes; by default a byte"""
    per_s: Annotated[float, Field(gt=0)] | None = None
    """Transfers that each flow begins in a second, in place of a rate"""
    number: Annotated[int, Field(ge=1, le=MAX_TRANSFERS)] | None = None
    """The most that each flow begins. With no rate, it begins them all at its start; by default 1"""
    incast: bool = False
    """The flows to one host begin their transfers at the same moments"""

    @model_validator(mode="before")
    @classmethod
    def _from_size(cls, written: Any) -> Any:
        return written if isinstance(written, dict | cls) else {"size": written}

    @model_validator(mode="after")
    def _has_one_distribution(self) -> Self:
        if (self.size is None) == (self.cdf is None):
            raise ValueError("give either `size` or `cdf`")
        if (self.cdf and self.sigma) or (self.unit and not self.cdf):
            raise ValueError("`sigma` goes with `size`, and `unit` with `cdf`; remove the other")
        return self

    def add_to(
        self, flows: Sequence[Flow], cdf: Cdf | None, seed: str, duration_s: float, scale: float
    ) -> list[Flow]:
        """The flows, each with transfers that offer its rate on average. `scale` multiplies `per_s`."""
        mean_bits, found, left = 8 * (cdf.mean_bytes if cdf else self.size or 0), [], MAX_TRANSFERS
        for index, flow in enumerate(flows):
            if self.per_s:
                flow = replace(flow, rate_bps=scale * self.per_s * mean_bits)
            arrivals = Random(f"arrivals {seed} {flow.destination if self.incast else index}")
            if flow.rate_bps:
                times_s = _poisson_times(flow, mean_bits, duration_s, arrivals)
            else:
                times_s = iter([flow.start_s] * (self.number or 1))
            sizes = Random(f"sizes {seed} {index}")
            begun = islice(times_s, min(self.number or left + 1, left + 1))
            transfers = tuple(Transfer(at_s, self._draw_size(cdf, sizes)) for at_s in begun)
            if (left := left - len(transfers)) < 0:
                raise InputError(
                    f"that makes over {MAX_TRANSFERS:,} transfers; lower the rate, or make them larger"
                )
            found.append(replace(flow, transfers=transfers))
        return found

    def _draw_size(self, cdf: Cdf | None, rng: Random) -> int:
        if cdf:
            return max(1, round(cdf.draw(rng)))
        return max(1, round((self.size or 0) * rng.lognormvariate(-(self.sigma**2) / 2, self.sigma)))


def _poisson_times(flow: Flow, mean_bits: float, duration_s: float, rng: Random) -> Iterator[float]:
    owed_bits = rng.expovariate(1 / mean_bits)
    for time_s, end_s, rate_bps in flow.spans(duration_s):
        while owed_bits < (end_s - time_s) * rate_bps:
            yield (time_s := time_s + owed_bits / rate_bps)
            owed_bits = rng.expovariate(1 / mean_bits)
        owed_bits -= (end_s - time_s) * rate_bps
