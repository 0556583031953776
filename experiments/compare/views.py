"""The SQL views that set each method beside the optimum, phase by phase."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from routebed.experiments.compare.failures import Phase
from routebed.experiments.compare.risk_groups import Failure

_COLUMNS = (
    "delay_s, delay_p50_s, delay_p99_s, reordered, delivered, sent, completion_p50_s, completion_p99_s,"
    " slowdown_p99, unfinished, transfer_fairness, rtt_s, mean_window_bytes, retransmissions, stretch,"
    " entry_changes"
)
_STEADY_S = 5
"""A method has settled once it stays as it is in this last stretch before the end or the first failure."""
_MUCH_LOSS = 0.01
_NUMBER = "row_number() OVER (PARTITION BY point ORDER BY time_s) AS number"


def literal(value: object) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else f"{value:.9e}" if isinstance(value, float) else str(value)


def values(columns: str, rows: Iterable[Iterable[object]]) -> str:
    named = ", ".join(f"column{at} AS {name}" for at, name in enumerate(columns.split(), 1))
    listed = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    return f"SELECT {named} FROM (VALUES {listed})"


class Part(NamedTuple):
    """One network at one load. `load` is None unless there are several. `study` has the failures to try."""

    name: str
    network: str
    load: float | None = None
    study: Sequence[Failure] = ()


def over_repeats(sql: str) -> str:
    """The mean of a group of rows. It is empty if the value is empty in any of them."""
    return f"iif(count({sql}) = count(*), avg({sql}), NULL)"


def _mean(column: str) -> str:
    """The mean over time of a column of `phases`. It is empty if that is empty in any phase."""
    return f"iif(count({column}) = count(*), total(({column}) * length_s) / total(length_s), NULL)"


# Where the demands do not fit, a method's queues can hold some of the excess until a later phase. The optimum
# has no queues, so that earns no credit. A method that loses traffic can offer the links less than the
# optimum does. Its distance is then 0 if it lost little, and else cannot be told.
_PHASES = (
    "SELECT point, part, network, load, method, {trial}step, start_s, length_s, best, best_use, lost,"
    " cut_off, undeliverable, peak_offered AS peak, max_utilisation AS busiest,"
    " iif(fits, offered_bps, most_bps) AS possible_bps,"
    " iif(fits OR {can_beat}, throughput_bps, min(throughput_bps, most_bps)) AS carried_bps,"
    f" iif(NOT {{can_beat}} AND peak_offered < best AND lost > cut_off,"
    f" iif(lost > cut_off + {_MUCH_LOSS}, NULL, 0),"
    " peak_offered - best) AS above"
    f" FROM (SELECT *, 1.0 * dropped / sent AS lost, {_NUMBER} FROM phase_totals)"
    " JOIN optima USING (part, {trial}number)"
)
# Every point records the optimum of its phases, and those of different methods are the same.
_OPTIMA = (
    "SELECT part, network, load, {trial}number, step, start_s, length_s, avg(peak_offered) AS best,"
    " avg(max_utilisation) AS best_use, avg(throughput_bps) AS most_bps,"
    " min(NOT throughput_gap AND throughput_bps >= offered_bps * (1 - 1e-7)) AS fits,"
    " coalesce(round(avg(1 - routable_bps / offered_bps), 9), 0) + 0 AS cut_off,"
    " coalesce(round(avg(1 - throughput_bps / offered_bps), 7), 0) + 0 AS undeliverable"
    f" FROM (SELECT *, {_NUMBER} FROM optimum) JOIN spans USING (number) JOIN cases USING (part)"
    " GROUP BY part, {trial}number"
)
_MEANS = ", ".join(f"{_mean(name)} AS {name}" for name in ("peak", "busiest", "best", "above"))


@dataclass(frozen=True)
class Sheet:
    """What a comparison shows. All its parts have the same phases.

    The `central` methods' messages cross no link, so their control traffic is left empty. With an `optical`
    layer a method can carry more than the optimum, which has only the planned links.
    """

    parts: Sequence[Part]
    phases: Sequence[Phase]
    in_steps: bool = False
    tcp: bool = False
    fluid: bool = False
    central: Collection[str] = ()
    optical: bool = False
    repeated: bool = False

    @property
    def keys(self) -> list[str]:
        """The columns that tell the parts apart."""
        return [key for key in ("network", "load") if len({getattr(part, key) for part in self.parts}) > 1]

    @property
    def has_failures(self) -> bool:
        return bool(self.phases[-1].down)

    @property
    def shows_settling(self) -> bool:
        """Only steady traffic can tell when a method has settled."""
        return not (self.in_steps or self.tcp)

    def phase_views(self) -> dict[str, str]:
        trial = "trial, " if self.parts[0].study else ""
        spans = (
            (number, each.step + 1, float(each.start_s), float(each.end_s - each.start_s))
            for number, each in enumerate(self.phases, 1)
        )
        return {
            "cases": values("part network load", (part[:3] for part in self.parts)),
            "spans": values("number step start_s length_s", spans),
            "optima": _OPTIMA.format(trial=trial),
            "phases": _PHASES.format(can_beat=int(self.optical), trial=trial),
        }

    def views(self) -> dict[str, str]:
        views = self.phase_views()
        if self.in_steps:
            views["steps"] = f"SELECT point, load, method, step, {_MEANS} FROM phases GROUP BY point, step"
        elif self.shows_settling:
            views |= self._settling_views()
        return views | {"compared": self._compared()}

    def _settling_views(self) -> dict[str, str]:
        """The busiest link and the loss, as means of three bins, must stay near where they end up."""
        steady_s = 0 if self.phases[0].down else self.phases[0].end_s
        return {
            "bins": "SELECT point, settle, time_s, max(utilisation) AS busiest FROM link_series"
            " GROUP BY point, time_s",
            "course": "SELECT point, time_s, busiest, 1.0 * dropped / sent AS lost,"
            f" time_s >= bins.settle + {steady_s - _STEADY_S!r} AS late FROM bins JOIN series"
            f" USING (point, time_s) WHERE time_s + 1 <= bins.settle + {steady_s!r}",
            "settling": "SELECT point, coalesce(max(time_s + 1)"
            " FILTER (WHERE abs(used - final_use) > use_margin"
            " OR abs(losing - final_loss) > loss_margin), 0) AS settled_s"
            " FROM (SELECT point, time_s, avg(busiest) OVER three AS used, avg(lost) OVER three AS losing"
            " FROM course WINDOW three AS (PARTITION BY point ORDER BY time_s"
            " ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING))"
            " JOIN (SELECT point, avg(busiest) AS final_use, avg(lost) AS final_loss,"
            " max(0.05 * avg(busiest), 3 * stdev(busiest)) AS use_margin, max(0.01, 3 * stdev(lost))"
            " AS loss_margin FROM course WHERE late GROUP BY point HAVING count(*) > 1) USING (point)"
            " GROUP BY point",
        }

    def _compared(self) -> str:
        """A row for each point, and one for each part's optimum."""
        # A flow's outage includes one interval between its packets, which for a thin flow is seconds.
        interval = "0" if self.fluid else f"{self.phases[-1].end_s:.9e} / sent"
        losing = f"SELECT round(max(max(0, outage_s - {interval})), 3) FROM flows WHERE point = t.point"
        means = (
            f"SELECT point, {_MEANS}, {_mean('carried_bps')} AS carried_bps, {_mean('possible_bps')}"
            " AS possible_bps FROM phases GROUP BY point"
        )
        # All messages are counted and then scaled, which is steadier than counting the few that were charged.
        sent = "(control_bytes + spared_bytes)"
        central = ", ".join(map(literal, self.central))
        # Each column, for a method and for the optimum. The optimum's loss is known only where all fits.
        columns = {
            "throughput_bps": ("throughput_bps" if self.tcp else "carried_bps", _mean("most_bps")),
            "possible_bps": ("possible_bps", _mean("most_bps")),
            "loss": ("loss", "iif(min(fits), 0, NULL)"),
            "peak": ("peak", _mean("best")),
            "best": ("best", _mean("best")),
            "above": ("above", "0.0"),
            "busiest": ("busiest", _mean("best_use")),
            "settled_s": ("settled_s" if self.shows_settling else "NULL", "NULL"),
            "losing_s": (f"({losing})", "NULL"),
            "control_bytes": (f"CASE WHEN method NOT IN ({central}) THEN {sent} END", "NULL"),
            "all_bytes": (f"{sent} + data_bytes / thinning", "NULL"),
            **{name: (name, "NULL") for name in _COLUMNS.split(", ")},
        }
        measured, best = (", ".join(f"{sql[at]} AS {name}" for name, sql in columns.items()) for at in (0, 1))
        settling = " LEFT JOIN settling USING (point)" if self.shows_settling else ""
        return (
            f"SELECT part, network, load, method, 'measured' AS kind, {measured}"
            f" FROM totals AS t JOIN cases USING (part) JOIN ({means}) USING (point){settling}"
            f" UNION ALL SELECT part, network, load, 'optimum', 'optimum', {best} FROM optima GROUP BY part"
        )
