"""The ways to bring an algorithm, and what its author sees when it is wrong."""

import json

import pytest

ENGINES = ["sim", pytest.param("mininet", marks=pytest.mark.emulation)]
EXPERIMENT = """
format: 1
topology: diamond.yaml
algorithm: static
traffic: [{pairs: demands, scale: 0.1}]
duration: 1s
claims:
  - id: ways
    text: Both ways are used
    query: SELECT count(*) FROM links WHERE source = 'west' AND packets > 0
    range: [2, 2]
"""
BROKEN = """
from routebed import Algorithm, SetTimer

def share(parts):
    return 1 / parts

class Broken(Algorithm):
    def on_start(self, now):
        yield SetTimer("soon", 0.1)

    def on_timer(self, now, name):
        yield SetTimer(name, share(0))
"""


@pytest.fixture
def run(routebed, folder):
    (folder / "plain.yaml").write_text(EXPERIMENT)

    def with_algorithm(name, engine="sim", **more):
        return routebed("run", "plain.yaml", "--engine", engine, "--algorithm", name, "--out", "out", **more)

    return with_algorithm


def ways(folder):
    return json.loads((folder / "out" / "summary.json").read_text())["claims"][0]["measured"]


def test_a_file_takes_the_place_of_the_experiments_algorithm(run, folder):
    run("widest.py")
    assert ways(folder) == 2


@pytest.mark.parametrize("engine", ENGINES)
def test_an_entry_point_gives_an_algorithm_a_name(run, routebed, folder, blocks, engine):
    [declared] = [text for language, text in blocks if language == "toml"]
    points = declared.replace("project.entry-points.", "").replace('"', "")
    site = folder / "site"
    (site / "widest-1.dist-info").mkdir(parents=True)
    (site / "widest-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: widest\nVersion: 1\n")
    (site / "widest-1.dist-info" / "entry_points.txt").write_text(points)
    (folder / "widest.py").rename(site / "widest.py")
    run("widest", engine, PYTHONPATH=str(site))
    assert ways(folder) == 2


@pytest.mark.parametrize("engine", ENGINES)
def test_an_exception_is_shown_with_its_own_traceback(run, folder, engine):
    (folder / "broken.py").write_text(BROKEN)
    shown = run("broken.py", engine, status=1).stderr
    frames = [line.strip() for line in shown.splitlines() if line.strip().startswith("File ")]
    assert {frame.partition("broken.py")[2] for frame in frames} == {
        '", line 12, in on_timer',
        '", line 5, in share',
    }
    assert "return 1 / parts" in shown
    assert "ZeroDivisionError" in shown


@pytest.mark.parametrize(
    ("code", "message"), [("def (:", "SyntaxError"), ("import routebed", "define exactly one")]
)
def test_a_file_that_holds_no_algorithm_is_refused_before_the_run(run, folder, code, message):
    (folder / "wrong.py").write_text(code)
    assert message in run("wrong.py", status=2).stderr
    assert not (folder / "out").exists()
