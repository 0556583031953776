"""format-1/ and format-2/ hold files as the first two releases wrote them. Never regenerate them."""

import runpy
import shutil
from pathlib import Path

import pytest

from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.store.results import Results

FROZEN = Path(__file__).parent / "format-1"
NAMES = FROZEN.with_name("format-2") / "names.yaml"
DOCS = Path(__file__).parents[2] / "docs"
VERDICTS = {
    "overload": "reproduced",
    "light/one": "reproduced",
    "light/both": "differs",
    "ranking": "inconclusive",
}


def verdicts(summary):
    return {claim["id"]: claim["verdict"] for claim in summary["claims"]}


def shape(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, dict):
        return {each for key in value for each in {f"{path}.{key}", *shape(value[key], f"{path}.{key}")}}
    return {each for item in value for each in shape(item, path)} if isinstance(value, list) else set()


def test_a_format_1_file_still_runs_and_writes_all_that_it_did(simulate, summary):
    assert simulate(FROZEN / "experiment.yaml").status == 0
    assert verdicts(summary()) == VERDICTS
    then, now = Results(FROZEN / "results"), Results("out")
    assert shape(then.summary) <= shape(now.summary)
    assert shape(then.run["points"]) <= shape(now.run["points"]) and then.run.keys() <= now.run.keys()
    for table, columns in then.run["tables"].items():
        assert set(columns) <= set(now.run["tables"][table])


def test_a_format_1_directory_still_opens(command, summary):
    shutil.copytree(FROZEN / "results", "out")
    before = summary()
    assert command("report", "out").status == 0
    assert verdicts(summary()) == VERDICTS
    assert [claim["measured"] for claim in summary()["claims"]] == [c["measured"] for c in before["claims"]]
    assert Path("out/figures/loss.png").is_file() and Path("out/report.html").is_file()
    assert Results("out").topology().links[0].forward.overhead_bytes == -42


def test_format_1_lightpaths_still_run_and_open(simulate, command, summary):
    assert simulate(FROZEN / "lightpaths.yaml").status == 0
    shutil.copytree(FROZEN / "lightpath-results", "old")
    assert command("report", "old").status == 0
    assert verdicts(summary()) == verdicts(summary("old")) == {"delay": "reproduced"}
    for table, columns in Results("old").run["tables"].items():
        assert set(columns) <= set(Results("out").run["tables"][table])


def test_a_format_1_summary_is_read_with_the_keys_that_came_later():
    old = Results(FROZEN / "results")
    assert (old.switches, old.summary["retried"], old.points[0]["attempts"]) == (None, [], [])
    assert {(each["kind"], each["evidence"]) for each in old.summary["claims"]} == {("result", None)}


def test_a_format_1_files_names_win_over_later_columns_and_tables(simulate, command, summary):
    shutil.copytree(NAMES.with_name("names-results"), "old")
    stored = summary("old")["tables"]
    assert stored[0]["rows"] == [["mine", 1, 7, "udp", 0], ["mine", 2, 7, "udp", 0]]
    assert simulate(NAMES).status == command("report", "old").status == 0
    assert command("run", "out/experiment.yaml", "--engine=sim", "--out=again").status == 0
    assert summary()["tables"] == summary("old")["tables"] == summary("again")["tables"] == stored


def test_tcps_default_tables_find_the_columns_that_format_1_names_have_taken(write):
    traffic = [{"from": 1, "to": 2, "protocol": "$protocol"}] * 2
    file = write(
        topology="ring:3",
        sweep={"protocol": ["tcp"]},
        traffic=traffic,
        tables=None,
        claims=None,
        figures=None,
    )
    queries = [table["query"] for table in Plan(Experiment(file), "mininet").resolved["tables"]]
    assert 'SELECT "protocol", flow' in queries[-1] and "WHERE measured_protocol = 'tcp'" in queries[-1]


def test_format_2_refuses_a_name_that_the_results_have(simulate, write):
    ended = simulate(write(format=2, variables={"protocol": "mine"}))
    assert ended.status == 2 and "call the variable my_protocol" in ended.err


def test_a_run_writes_the_newest_format_of_everything(simulate, write, summary):
    assert simulate(write()).status == 0
    assert (Results("out").run["format"], summary()["format"], Experiment("out/experiment.yaml").format) == (
        3,
        3,
        2,
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run.json", '{"format": 4}', "a newer routebed"),
        ("run.json", "{", "run.json is damaged"),
        ("points/0001.jsonl", "", "0001.jsonl is damaged"),
        ("points/0001.jsonl", "{}", "0001.jsonl is damaged"),
    ],
)
def test_a_later_or_damaged_directory_is_named(command, name, text, message):
    shutil.copytree(FROZEN / "results", "out")
    Path("out", name).write_text(text)
    ended = command("report", "out")
    assert ended.status == 2 and message in ended.err


def test_the_generated_parts_of_the_manual_are_current():
    fill_blocks = runpy.run_path(str(DOCS / "generate.py"))["fill_blocks"]
    stale = [page.name for page in DOCS.rglob("*.md") if fill_blocks(page.read_text()) != page.read_text()]
    assert not stale, "run `python docs/generate.py`"
    assert "| `duration` | required |" in (DOCS / "experiment-file.md").read_text()


def test_the_example_in_the_manual_is_valid(tmp_path):
    example = (DOCS / "experiment-file.md").read_text().split("```yaml\n")[1].split("```")[0]
    (file := tmp_path / "example.yaml").write_text(example)
    assert len(Plan(Experiment(str(file)), "sim").points) == 16
