"""Brings what earlier releases stored up to today's formats, in memory. No other module knows the old ones.

docs/compatibility.md lists the formats. Their frozen examples are in tests/experiments/format-*/.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Data = dict[str, Any]
_LATER_COLUMNS = {
    *("goodput_bps", "rtt_s", "retransmissions", "mean_window_bytes", "fairness", "protocol", "congestion"),
    *("finished", "unfinished", "completion_p50_s", "completion_p99_s", "slowdown_p50", "slowdown_p99"),
    *("size_bytes", "received_bytes", "completion_s", "ideal_s", "slowdown", "transfer_fairness"),
    *("marked", "spared_bytes", "peak_offered", "stretch", "entry_changes"),
    *("routable_bps", "throughput_gap", "utilisation_gap"),
}
_LATER_TABLES = {"transfers", "phase_totals", "optimum"}
"""What results have gained since an experiment file of format 1 could first use these names for its own."""


def upgrade_run(run: Data) -> Data:
    """run.json. The first release had Open vSwitch alone, and did not say so."""
    return {"switches": "ovs" if run["engine"] == "mininet" else None, **run}


def upgrade_ending(ending: Data) -> Data:
    """The first line of a point's file."""
    return {"notes": [], "attempts": [], **ending}


def upgrade_summary(summary: Data) -> Data:
    """summary.json."""
    claims = [{"kind": "result", "evidence": None, "answered_by": None, **each} for each in summary["claims"]]
    return {"retried": [], **upgrade_run(summary), "claims": claims}


class Renames(dict[str, str]):
    """The measured columns and tables that give way to the variables and views of a format 1 experiment."""

    def __init__(self, variables: Iterable[str], views: Iterable[str]) -> None:
        taken = _LATER_COLUMNS & {*map(str.lower, variables)} | _LATER_TABLES & {*map(str.lower, views)}
        super().__init__({name: f"measured_{name}" for name in taken})

    def __missing__(self, name: str) -> str:
        return name

    def tables(self, tables: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
        return {self[name]: [self[column] for column in columns] for name, columns in tables.items()}

    def outputs(self, outputs: Mapping[str, list[Data]]) -> Data:
        """For our own default tables and figures, whose queries quote every variable."""

        def rename(query: str) -> str:
            return re.sub(r"""'[^']*'|"[^"]*"|AS \w+|\w+""", lambda word: self[word[0]], query)

        return {
            key: [each | {"query": rename(each["query"])} for each in own] for key, own in outputs.items()
        }
