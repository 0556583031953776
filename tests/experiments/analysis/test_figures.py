import csv
from pathlib import Path

import pytest
from matplotlib.figure import Figure as Canvas

from routebed.experiments.analysis.figures import PALETTE, draw_figure
from routebed.experiments.spec.outputs import Figure
from routebed.experiments.store.results import Results

ODD = "=$\\frac{[red]東京$"
LOSS = {"id": "loss", "query": "SELECT load AS x, 100 * loss AS y FROM totals", "y": "Loss (%)"}
LOADED = {"sweep": {"load": [500, 2000]}, "traffic": {"from": "a", "to": "c", "rate": "$(load)kbps"}}


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Draws rows, and gives the matplotlib figure that was saved."""
    saved = []
    monkeypatch.setattr(Canvas, "savefig", lambda canvas, *_, **__: saved.append(canvas))

    def drawn(rows, **options):
        draw_figure(Figure(id="f", query="", **options), rows, None, tmp_path)
        return saved[-1]

    return drawn


def test_a_line_shows_means_with_their_intervals(drawn):
    rows = [{"x": x, "y": y, "series": "a"} for x, y in ((2, 5), (1, 1), (1, 3))]
    (ax,) = drawn(rows, x="Load (Mbit/s)", y="Loss (%)").axes
    assert ax.lines[-1].get_xydata().tolist() == [[1, 2], [2, 5]]
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([2 - 12.706, 2 + 12.706], abs=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Load (Mbit/s)", "Loss (%)")


def test_a_series_keeps_its_colour_in_every_panel(drawn):
    rows = [{"x": 1, "y": 1, "series": series, "panel": panel} for panel, series in ("1a", "1b", "2b")]
    assert [ax.lines[-1].get_color() for ax in drawn(rows).axes] == [PALETTE[1], PALETTE[1]]


def test_a_line_breaks_where_its_series_has_no_data(drawn):
    rows = [
        {"x": x, "y": 1, "series": name} for name in "ab" for x in range(50) if name == "a" or x // 10 != 2
    ]
    whole, broken = (line.get_ydata() for line in drawn(rows).axes[0].lines)
    assert (len(whole), [index for index, y in enumerate(broken) if y != 1]) == (50, [20])


def test_stacked_bars_stand_on_each_other(drawn):
    rows = [{"x": "p", "y": y, "series": series} for series, y in (("a", 2), ("b", 3))]
    (ax,) = drawn(rows, kind="stacked").axes
    assert [(bar.get_y(), bar.get_height()) for bar in ax.patches] == [(0, 2), (2, 3)]


def test_every_kind_is_saved_and_odd_names_stay_text(write, simulate, summary):
    curve = "SELECT source AS x, packets AS y, source AS series FROM links"
    queries = dict.fromkeys(["step", "scatter", "bar"], curve) | {
        "map": "SELECT point, link, packets AS value FROM links",
        "messages": "SELECT source, destination, 0 AS sent, delay_s AS arrived FROM flows",
    }
    figures = [{"id": kind, "kind": kind, "title": ODD, "query": query} for kind, query in queries.items()]
    empty = {"id": "empty", "query": "SELECT time_s AS x, retransmits AS y FROM tcp"}
    file = write(
        topology={"nodes": [ODD.replace("$", "$$"), "c"], "links": [[ODD.replace("$", "$$"), "c"]]},
        traffic={"to": "c", "rate": "1Mbps"},
        tables=[{"id": "t", "query": "SELECT source FROM flows"}, empty],
        figures=[*figures, empty],
    )
    ended = simulate(file)
    assert ended.status == 0 and ODD in ended.out
    assert f"'{ODD}" in Path("out/data/flows.csv").read_text()
    for kind in queries:
        assert Path(f"out/figures/{kind}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/figures/{kind}.pdf").read_bytes().startswith(b"%PDF")
    assert "the figure empty has no data, and was not drawn" in summary()["notes"]
    assert "the table empty has no data" in ended.err
    assert [table["id"] for table in summary()["tables"]] == ["t"]


def differences(folder):
    with Path(folder, "tables/loss.csv").open() as file:
        return {int(row["x"]): float(row["difference"]) for row in csv.DictReader(file)}


def test_a_cross_check_gives_the_difference_at_each_x(write, simulate, command):
    file = write(figures=[LOSS], **LOADED)
    simulate(file, out="slow")
    simulate(file, "--set", "topology.defaults.rate=10Mbps", out="fast")
    ended = command("cross-check", "slow", "fast", "--out", "both")
    (lost,) = Results("slow").query("SELECT 100 * loss AS percent FROM totals WHERE load = 2000")
    assert lost["percent"] > 45
    assert differences("both") == {500: 0, 2000: pytest.approx(lost["percent"])}
    assert f"{lost['percent']:.4g}" in ended.out
    assert Path("both/figures/loss.png").is_file()


@pytest.mark.emulation
def test_a_cross_check_runs_both_engines(write, command):
    file = write(figures=[LOSS], duration="1s", parallel=2, **LOADED)
    ended = command("cross-check", file, "--links", "wire", "--out", "both")
    assert ended.status == 0 and "Using wire links" in ended.err
    assert [Results(f"both/{engine}").run["engine"] for engine in ("mininet", "sim")] == ["mininet", "sim"]
    assert differences("both") == pytest.approx({500: 0, 2000: 0}, abs=15)


@pytest.mark.parametrize("text", [r"$\nonsense \le 2$", r"from \$5 to $6", "_hidden", "a_b^{c} % & #"])
@pytest.mark.parametrize("kind", ["line", "bar"])
def test_text_is_drawn_as_typed_in_every_part(drawn, text, kind):
    rows = [{"x": text, "y": 1, "series": text, "panel": text}]
    canvas = drawn(rows, kind=kind, title=text, x=text, y=text)
    canvas.draw_without_rendering()
    (ax,), (legend,) = canvas.axes, canvas.legends
    parts = [*canvas.texts, ax.title, ax.xaxis.label, ax.yaxis.label, ax.get_xticklabels()[0], *legend.texts]
    assert [(part.get_text(), part.get_parse_math()) for part in parts] == [(text, False)] * 6


def test_a_long_title_stays_inside_its_figure(drawn):
    canvas = drawn([{"x": 1, "y": 1}], title=r"Loss for $\lambda \le 2$ under rising load, " * 6)
    canvas.draw_without_rendering()
    box = canvas.texts[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= canvas.bbox.x1


def test_a_figure_that_fails_costs_nothing_else(write, simulate, summary, command):
    beyond = {"id": "beyond", "query": "SELECT 1 AS x, 1.7e308 AS y UNION SELECT 2, -1.7e308"}
    ended = simulate(write(figures=[beyond, LOSS], **LOADED))
    assert ended.status == 0 and "the figure beyond failed (" in ended.err
    assert [figure["id"] for figure in summary()["figures"]] == ["loss"]
    assert "the figure beyond failed" in Path("out/report.html").read_text()
    crossed = command("cross-check", "out", "out", "--out", "both")
    assert crossed.status == 0 and "the figure beyond failed (" in crossed.err


def test_a_map_of_no_point_is_a_faulty_query_and_the_report_says_so(write, simulate):
    nowhere = {"id": "m", "kind": "map", "query": "SELECT 99 AS point, link, packets AS value FROM links"}
    ended = simulate(write(figures=[nowhere]))
    assert ended.status == 2 and "figures.0.query" in ended.err
    assert "m is missing from the figures" in Path("out/report.html").read_text()
