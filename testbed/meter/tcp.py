"""What the sockets of TCP flows reported, and the tables and columns that come from it.

Their segments are counted like any packets, in `traffic.py`.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from routebed.basics.text import show_count, show_some
from routebed.testbed.meter.ideal import IdealTimes
from routebed.testbed.meter.traffic import ratio
from routebed.testbed.result import Row
from routebed.testbed.scenario import Scenario


@dataclass(slots=True)
class Sums:
    """One flow in one slot. The round trip and the window are summed over `samples`."""

    received_bytes: int = 0
    retransmits: int = 0
    samples: int = 0
    real_rtt_s: float = 0.0
    window_bytes: int = 0
    last_window_bytes: int | None = None


@dataclass(slots=True)
class Outcome:
    """How a transfer ended. `completion_s` is None if it did not finish."""

    completion_s: float | None = None
    received_bytes: int = 0
    retransmits: int = 0


@dataclass
class FlowLog:
    whole: TcpLog
    connected: bool = False
    slots: defaultdict[int, Sums] = field(default_factory=lambda: defaultdict(Sums))
    outcomes: list[Outcome] = field(default_factory=list)
    """Of the flow's transfers, in their order."""

    def current(self) -> Sums:
        return self.slots[self.whole.slot]


@dataclass
class TcpLog:
    """A slot is the time up to one of the meter's `sample_times`. `lags_s` are the timers' real delays."""

    slot: int = 0
    flows: dict[int, FlowLog] = field(default_factory=dict)
    lags_s: Sequence[float] = ()

    def add(self, index: int) -> FlowLog:
        return self.flows.setdefault(index, FlowLog(self))

    def completions_s(self) -> list[float]:
        times_s = (outcome.completion_s for flow in self.flows.values() for outcome in flow.outcomes)
        return [time_s for time_s in times_s if time_s is not None]


def jain(values: Collection[float]) -> float | None:
    """Jain's index of fairness: 1 if the values are equal, and 1/n if one has all."""
    return ratio(sum(values) ** 2, len(values) * sum(value * value for value in values))


def _add_up(parts: Iterable[Sums]) -> Sums:
    total = Sums()
    for part in parts:
        total.received_bytes += part.received_bytes
        total.retransmits += part.retransmits
        total.samples += part.samples
        total.real_rtt_s += part.real_rtt_s
        total.window_bytes += part.window_bytes
        total.last_window_bytes = part.last_window_bytes
    return total


def _quantile(rows: list[Row], column: str, part: float) -> float | None:
    """An unfinished transfer counts as the slowest. A quantile that falls among those is unknown."""
    known = sorted(value for row in rows if isinstance(value := row[column], float))
    rank = math.ceil(part * len(rows))
    return known[rank - 1] if 0 < rank <= len(known) else None


class TcpTables:
    """`edges_s` are the bins' edges, and `slot_ends_s` the meter's `sample_times`."""

    def __init__(
        self, scenario: Scenario, log: TcpLog, edges_s: Sequence[float], slot_ends_s: Sequence[float]
    ) -> None:
        self._scenario, self._log, self._edges_s = scenario, log, edges_s
        starts_s = [0.0, *slot_ends_s[:-1]]
        self._bin_of = [bisect_right(edges_s, start_s) - 1 for start_s in starts_s]
        measured = range(bisect_right(slot_ends_s, scenario.warmup_s), len(starts_s))
        self._measured = {
            index: _add_up(sums for slot, sums in flow.slots.items() if slot in measured)
            for index, flow in log.flows.items()
        }
        ideal = IdealTimes(scenario.topology)
        self._transfers = {index: self._transfer_rows(index, ideal) for index in log.flows}

    def columns(self, indexes: Collection[int]) -> Row:
        """The columns of those TCP flows together."""
        scenario, sums = self._scenario, _add_up(self._measured[index] for index in indexes)
        row: Row = {
            "goodput_bps": 8 * sums.received_bytes / (scenario.duration_s - scenario.warmup_s),
            "rtt_s": ratio(sums.real_rtt_s / scenario.time_scale, sums.samples),
            "retransmissions": sums.retransmits,
            "mean_window_bytes": ratio(sums.window_bytes, sums.samples),
        }
        if any(scenario.flows[index].transfers is not None for index in indexes):
            transfers = [each for index in indexes for each in self._transfers[index]]
            finished = sum(each["completion_s"] is not None for each in transfers)
            row |= {
                "finished": finished,
                "unfinished": len(transfers) - finished,
                "completion_p50_s": _quantile(transfers, "completion_s", 0.5),
                "completion_p99_s": _quantile(transfers, "completion_s", 0.99),
                "slowdown_p50": _quantile(transfers, "slowdown", 0.5),
                "slowdown_p99": _quantile(transfers, "slowdown", 0.99),
            }
        return row

    def total(self) -> Row:
        scenario = self._scenario
        lasting = [
            sums.received_bytes
            for index, sums in self._measured.items()
            if (flow := scenario.flows[index]).transfers is None
            and flow.end_s(scenario.duration_s) > scenario.warmup_s
        ]
        speeds = [1 / times if isinstance(times := row["slowdown"], float) else 0 for row in self.transfers()]
        return self.columns(self._log.flows) | {"fairness": jain(lasting), "transfer_fairness": jain(speeds)}

    def transfers(self) -> list[Row]:
        return [row for rows in self._transfers.values() for row in rows]

    def _transfer_rows(self, index: int, ideal: IdealTimes) -> list[Row]:
        flow, rows = self._scenario.flows[index], list[Row]()
        for (at_s, size_bytes), outcome in zip(
            flow.transfers or (), self._log.flows[index].outcomes, strict=True
        ):
            if at_s >= self._scenario.warmup_s:
                ideal_s, completion_s = ideal.completion_s(flow, size_bytes), outcome.completion_s
                rows.append(
                    {
                        "flow": index,
                        "time_s": at_s,
                        "size_bytes": size_bytes,
                        "received_bytes": outcome.received_bytes,
                        "completion_s": completion_s,
                        "ideal_s": ideal_s,
                        "slowdown": None if completion_s is None else ratio(completion_s, ideal_s),
                        "retransmits": outcome.retransmits,
                    }
                )
        return rows

    def by_bin(self) -> list[Row]:
        """The table `tcp`: each flow's bins from its start to its stop, and any later one with arrivals."""
        edges_s, rows = self._edges_s, list[Row]()
        for index, log in self._log.flows.items():
            flow, bins = self._scenario.flows[index], defaultdict[int, list[Sums]](list)
            for slot, sums in sorted(log.slots.items()):
                if slot < len(self._bin_of):
                    bins[self._bin_of[slot]].append(sums)
            end_s = flow.end_s(self._scenario.duration_s)
            for number in range(bisect_right(edges_s, flow.start_s) - 1, len(edges_s) - 1):
                sums = _add_up(bins.get(number, ()))
                if edges_s[number] < end_s or sums.received_bytes:
                    rows.append(
                        {
                            "flow": index,
                            "time_s": edges_s[number],
                            "throughput_bps": 8
                            * sums.received_bytes
                            / (edges_s[number + 1] - edges_s[number]),
                            "retransmits": sums.retransmits,
                            "window_bytes": sums.last_window_bytes,
                            "rtt_s": ratio(sums.real_rtt_s / self._scenario.time_scale, sums.samples),
                        }
                    )
        return rows

    def notes(self) -> list[str]:
        scenario, notes = self._scenario, []
        names = [node.name for node in scenario.topology.flattened.nodes]
        if silent := [
            f"from {names[flow.source]} to {names[flow.destination]}"
            for index, log in self._log.flows.items()
            if not log.connected and (flow := scenario.flows[index]).transfers != ()
        ]:
            notes.append(f"TCP never connected, and so carried nothing, {show_some(silent, 3)}")
        if left := sum(row["completion_s"] is None for row in self.transfers()):
            notes.append(
                f"{show_count(left, 'transfer')} did not finish, and so got no completion time;"
                " a longer `drain` waits for slow ones"
            )
        return notes
