import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from routebed.experiments.analysis.claims import judge
from routebed.experiments.spec.outputs import Claim
from routebed.experiments.store import budget
from routebed.experiments.store.database import Database, QueryError, Rows


def measured(**samples):
    """A database with a point for each method and repeat, whose table `t` has its value `v`."""
    cells = [(method, repeat, v) for method, values in samples.items() for repeat, v in enumerate(values)]
    points = [
        {"point": n, "method": method, "repeat": repeat} for n, (method, repeat, _) in enumerate(cells, 1)
    ]
    return Database(
        points, {"t": ["v"]}, [(n, "t", Rows(["v"], [[v]])) for n, (*_, v) in enumerate(cells, 1)]
    )


def verdicts(data, doubted=(), **claim):
    return [each.verdict for _, each in judge(Claim(id="c", **claim), data, {"degraded": doubted})]


@pytest.mark.parametrize(
    ("rule", "value", "verdict"),
    [
        ({"range": (1, 2)}, 2, "reproduced"),
        ({"range": (1, 2)}, 2.001, "differs"),
        ({"range": (None, 2)}, -9, "reproduced"),
        ({"paper": 10, "tolerance": "10%"}, 11, "reproduced"),
        ({"paper": 10, "tolerance": "10%"}, 8.9, "differs"),
        ({"paper": 0.1, "tolerance": 0.2}, 0.3, "reproduced"),
        ({"paper": "10", "tolerance": "2"}, 12, "reproduced"),
        ({"paper": 0, "tolerance": 1}, None, "inconclusive"),
        ({"range": (None, 50)}, float("inf"), "differs"),
    ],
)
def test_a_value_is_judged_by_its_bounds(rule, value, verdict):
    assert verdicts(measured(a=[value]), query="SELECT v FROM t", **rule) == [verdict]


@pytest.mark.parametrize(
    ("b", "verdict"),
    [
        ([11, 21.1, 30.9], "reproduced"),
        ([9, 19.1, 28.9], "differs"),
        ([15, 19, 33], "inconclusive"),
        ([10, 20, 30], "inconclusive"),
        ([99], "inconclusive"),
    ],
)
def test_a_ranking_needs_its_paired_differences_to_be_significant(b, verdict):
    data = measured(a=[10, 20, 30], b=b)
    assert verdicts(data, query="SELECT method, repeat, v FROM t", paper=["a", "b"]) == [verdict]


@pytest.mark.parametrize(
    ("values", "verdict", "note"),
    [
        ([4, 5, 6], "reproduced", ""),
        ([14, 15, 16], "differs", ""),
        ([8, 9, 10], "inconclusive", "its 95% interval, 6.516 to 11.48, is only partly"),
        ([10, 11, 12], "inconclusive", "its 95% interval, 8.516 to 13.48, is only partly"),
        ([-20, 5, 30], "inconclusive", "its 95% interval, -57.1 to 67.1, is only partly"),
        ([10, 10], "reproduced", ""),
        ([5], "inconclusive", "one sample"),
        ([5, float("inf")], "inconclusive", "some samples never"),
        ([float("inf")] * 2, "differs", ""),
    ],
)
def test_a_claim_with_samples_is_judged_by_its_whole_interval(values, verdict, note):
    claim = Claim(id="c", query="SELECT avg(v) FROM t", samples="SELECT v FROM t", range=(0, 10))
    [(_, judged)] = judge(claim, measured(a=values), {})
    assert judged.verdict == verdict and judged.note.startswith(note) and judged.measured is not None


def test_each_row_has_the_interval_of_its_own_samples():
    assert verdicts(
        measured(steady=[4.9, 5, 5.1], noisy=[1, 5, 9]),
        query="SELECT method, avg(v) FROM t GROUP BY method",
        samples="SELECT method, v FROM t",
        by="method",
        rows=[["steady", 5], ["noisy", 5]],
        tolerance=1,
    ) == ["reproduced", "inconclusive"]


def test_noise_seldom_gives_a_claim_with_samples_the_wrong_verdict():
    """The true value lies just inside the range, so nearly half of all bare means lie outside it."""
    rng = np.random.default_rng(1)
    runs = [measured(a=rng.normal(9.9, 3, 4).tolist()) for _ in range(100)]
    claim = {"query": "SELECT avg(v) FROM t", "range": (None, 10)}
    bare = [verdicts(run, **claim) for run in runs].count(["differs"])
    sampled = [verdicts(run, samples="SELECT v FROM t", **claim) for run in runs].count(["differs"])
    assert bare > 35 and sampled <= 6


def test_each_row_is_a_claim_with_its_own_cause():
    rows = [["a", 1, "unused"], ["b", 1, "a longer queue"], ["c", 1]]
    claim = Claim(id="c", query="SELECT method, v FROM t", by="method", rows=rows, tolerance=0.5)
    found = [(each.id, each.measured, each.note) for _, each in judge(claim, measured(a=[1], b=[2]), {})]
    assert found == [("c/a", 1, ""), ("c/b", 2, "a longer queue"), ("c/c", None, "no data")]


@pytest.mark.parametrize("aggregate", ["avg", "max", "min"])
def test_a_degraded_point_spoils_only_the_claims_that_draw_on_it(aggregate):
    query = f"SELECT method, {aggregate}(v) FROM t GROUP BY method"
    claim = {"query": query, "by": "method", "rows": [["a", 1], ["b", 1]], "tolerance": 5}
    assert verdicts(measured(a=[1, 2], b=[1, 1]), [4], **claim) == ["reproduced", "inconclusive"]


def test_a_degraded_point_does_not_spoil_a_ranking_of_others():
    data = measured(a=[1, 1], b=[2, 2], c=[3, 3])
    query = "SELECT method, repeat, v FROM t"
    assert verdicts(data, [5], query=query, paper=["a", "b"]) == ["reproduced"]
    assert verdicts(data, [5], query=query, paper=["a", "c"]) == ["inconclusive"]


def test_several_rows_are_not_taken_for_one_value():
    with pytest.raises(QueryError, match="several rows"):
        verdicts(measured(a=[1, 2]), query="SELECT v FROM t", range=(0, 9))


@settings(max_examples=30)
@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=20), st.integers(0, 100))
def test_the_aggregates_agree_with_scipy(values, percent):
    query = f"SELECT stdev(v), ci95(v), median(v), percentile(v, {percent}) FROM t"
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    expected = np.std(values, ddof=1), margin, np.median(values), np.percentile(values, percent)
    assert measured(a=[*values, None]).query(query).rows[0] == pytest.approx(expected, abs=1e-9)


def test_crossing_interpolates_and_knows_when_there_is_none():
    query = "SELECT crossing(repeat, v, 15), crossing(repeat, v, 99), corr(repeat, -repeat) FROM t"
    assert measured(a=[0, 10, 30]).query(query).rows == [(1.25, None, -1)]


def test_a_query_cannot_run_for_ever(monkeypatch):
    monkeypatch.setattr(budget, "TIME_LIMIT_S", 0.1)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    with pytest.raises(QueryError, match="ran for over"):
        measured(a=[1]).query(endless)


@pytest.mark.parametrize(
    "ending",
    [
        "SELECT text FROM longer",  # rows that Python holds
        "SELECT count(DISTINCT text) FROM longer",  # an index that SQLite holds
        "SELECT text FROM longer ORDER BY 1 DESC LIMIT 1 OFFSET 1000000",
    ],
)
def test_a_query_cannot_fill_the_memory(monkeypatch, ending):
    monkeypatch.setattr(budget, "MEMORY_LIMIT_BYTES", 30 << 20)
    data = measured(a=[1])
    with pytest.raises(QueryError, match="took over 30 MB of memory"):
        data.query(
            f"WITH RECURSIVE longer(text) AS (SELECT 'a' UNION ALL SELECT text || 'bc' FROM longer) {ending}"
        )
    assert data.query("SELECT count(*) FROM points").rows == [(1,)]
