"""Every kind of table gives the same result, however people save it."""

import csv
import io
from datetime import datetime, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed import InputError, Link, Node, Topology, load_topology
from routebed.experiments.spec.sizes import load_cdf
from routebed.experiments.spec.traces import load_trace
from routebed.topologies.demands import load_demands
from routebed.topologies.series import load_series

NETWORK = Topology("net", tuple(map(Node, ("Oslo", "Bern", "東京"))), (Link(0, 1), Link(1, 2)))
TIMES = [datetime(2024, 3, 25, 23, 50) + timedelta(minutes=each) for each in (0, 5, 10, 20)]


def read_links(path):
    network = load_topology(path)
    return [node.name.lower() for node in network.nodes], network.links


def read_series(path):
    series = load_series(path, NETWORK)
    return series.pairs, series.rates_bps.tolist(), series.edges


def read_cdf(path):
    return load_cdf(path).sizes_bytes, load_cdf(path).parts


def read_demands(path):
    return load_demands(path, NETWORK)[0]


def read_trace(path):
    return load_trace(path).changes


PAIRS = [("Oslo", "Bern"), ("Bern", "東京"), ("東京", "Oslo"), ("Bern", "Oslo")]
RATES = 1500.25, 20, 3.5, 4
TABLES = {
    "links": (
        read_links,
        [
            ("source", "target", "rate (kbps)"),
            *((*ends, r) for ends, r in zip(PAIRS[:3], RATES, strict=False)),
        ],
    ),
    "demands": (
        read_demands,
        [("from", "to", "demand (kbps)"), *((*ends, r) for ends, r in zip(PAIRS, RATES, strict=True))],
    ),
    "matrix": (
        read_demands,
        [("kbps", "Oslo", "Bern", "東京"), ("Oslo", 0, 1500.25, 2), ("Bern", 4, 0, 20), ("東京", 3.5, 1, 0)],
    ),
    "long series": (
        read_series,
        [
            ("time", "from", "to", "rate (kbps)"),
            *((at, *ends, r) for at, ends, r in zip(TIMES, PAIRS, RATES, strict=True)),
        ],
    ),
    "wide series": (
        read_series,
        [("time", "Oslo->Bern (kbps)", "東京->Oslo (kbps)"), *zip(TIMES, RATES, RATES[::-1], strict=True)],
    ),
    "trace": (
        read_trace,
        [("time", "rate (kbps)", "delay (ms)"), *zip(TIMES, RATES, (2.5, 3, 4, 5), strict=True)],
    ),
    "distribution": (read_cdf, [("size (kB)", "cdf"), (0.5, 0.25), (20, 0.5), (1500.25, 1)]),
}
DATES = "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"
HABITS = "title", "empty rows", "total", "remarks", "upper case", "margin", "footnote", "thousands", "quotes"


def save(rows, habits=(), sign=",", date=DATES[0], encoding="utf-8"):
    """The table as a CSV file with that separator, or as a workbook if it has none."""
    header, *rows = ([*row] for row in rows)
    if "total" in habits:
        rows.append(["Total", *(99 if isinstance(cell, int | float) else None for cell in rows[0][1:])])
    if "remarks" in habits:
        header.append("Remarks")
        rows[1].append("checked, and then renewed")
    rows = [header, *(each for row in rows for each in [[], row][("empty rows" not in habits) :])]
    rows = [["Our network, spring survey"], []] * ("title" in habits) + rows
    rows += [[], ["Measured by the operations team"]] * ("footnote" in habits)
    if "upper case" in habits:
        rows = [[cell.upper() if isinstance(cell, str) else cell for cell in row] for row in rows]
    rows = [[None] * ("margin" in habits) + row + [None] * (len(header) - len(row)) for row in rows]
    if not sign:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file := io.BytesIO())
        return file.getvalue()

    def show(cell):
        if isinstance(cell, float):
            text = format(cell, "," * ("thousands" in habits))
            return text.translate(str.maketrans(",.", ".,")) if sign == ";" else text
        return cell.strftime(date) if isinstance(cell, datetime) else cell

    quoting = csv.QUOTE_ALL if "quotes" in habits else csv.QUOTE_MINIMAL
    csv.writer(file := io.StringIO(), delimiter=sign, quoting=quoting).writerows(
        map(show, row) for row in rows
    )
    return file.getvalue().encode(encoding)


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=60)
@given(
    habits=st.sets(st.sampled_from(HABITS)),
    sign=st.sampled_from([",", ";", "\t", "|", None]),
    date=st.sampled_from(DATES),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path_factory, kind, **form):
    read, rows = TABLES[kind]
    (path := tmp_path_factory.getbasetemp() / "table").write_bytes(save(rows))
    clean = read(path)
    path.write_bytes(save(rows, **form))
    assert read(path) == clean


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=100)
@given(data=st.data())
def test_a_damaged_table_is_read_or_refused_by_name(tmp_path_factory, kind, data):
    read, rows = TABLES[kind]
    text = save(rows).decode()
    scraps = "", ",", "\n", '"', "#", " ", ":", "-", "1e999", "nan", "Total", "0", "(", "%", ";", "time"
    for _ in range(data.draw(st.integers(1, 4))):
        start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 40))
        text = text[:start] + data.draw(st.sampled_from(scraps)) + text[start + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_text(text)
    try:
        assert read(path)
    except InputError as error:
        assert str(error).startswith(str(path)) and ";" in str(error)
