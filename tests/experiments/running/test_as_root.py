"""Under sudo, a run owns, changes and deletes only what it made."""

import os
import subprocess
from pathlib import Path

import pytest

from routebed.testbed import play

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
CALLER = 1234
AS_CALLER = Path(__file__).parents[3] / "tools/as-caller"


@pytest.fixture(autouse=True)
def sudo(write, monkeypatch):
    monkeypatch.setenv("SUDO_UID", str(CALLER))
    monkeypatch.setenv("SUDO_GID", "4321")
    Path("private/0001").mkdir(parents=True)
    Path("private/0001/secret").write_text("root's")
    before = state("private")
    yield
    assert state("private") == before


def state(folder):
    paths = [Path(folder), *Path(folder).rglob("*")]
    return {path: (path.lstat().st_uid, path.is_file() and path.read_bytes()) for path in paths}


def owner(path):
    return Path(path).lstat().st_uid


@pytest.fixture
def unfinished(write, simulate):
    simulate(write())
    Path("out/points/0001.jsonl").unlink()


def test_files_belong_to_the_user_who_called_sudo(write, command):
    command("run", write(), "--engine", "sim")
    made = [Path("results"), *Path("results").rglob("*")]
    assert len(made) > 10
    assert {(path.stat().st_uid, path.stat().st_gid) for path in made} == {(CALLER, 4321)}
    assert owner("line.yaml") == 0


@pytest.mark.parametrize("kind", ["finished", "other seed", "damaged", "no run"])
def test_a_refused_folder_is_left_as_it_was(write, simulate, monkeypatch, kind):
    with monkeypatch.context() as plain_root:
        plain_root.delenv("SUDO_UID")
        simulate(write())
    Path("out/.lock").unlink()
    if kind == "damaged":
        Path("out/run.json").write_text("{}")
    if kind == "no run":
        Path("out/run.json").unlink()
    before = state("out")
    assert simulate("line.yaml", "--seed", 1 + (kind == "other seed")).status == 2
    assert state("out") == before


def test_a_folder_is_not_taken_by_a_way_round(write, simulate):
    assert simulate(write(), out="new/../private").status == 2
    Path("empty").mkdir()
    assert simulate("line.yaml", out="new/../empty").status == 0
    assert (owner("."), owner("empty"), owner("empty/run.json")) == (0, 0, CALLER)


def test_what_else_lies_in_a_run_stays_roots(unfinished, simulate, command):
    Path("out/.lock").unlink()
    Path("out/report.html").unlink()
    for name in ".lock", "linked", "summary.json.old", "report.html":
        Path("out", name).hardlink_to("private/0001/secret")
    Path("out/logs/0001").mkdir()
    for name in "notes.txt", "logs/0001/notes.txt":
        Path("out", name).touch()
    assert simulate("line.yaml").status == command("report", "out").status == 0
    assert owner("out/notes.txt") == owner("out/logs/0001.1/notes.txt") == 0


@pytest.mark.parametrize("name", ["logs", "points", "topologies", "data", "tables", "figures", ".lock"])
def test_no_link_in_a_run_is_written_through(unfinished, simulate, name):
    subprocess.run(["rm", "-rf", f"out/{name}"], check=True)
    Path("out", name).symlink_to("../private")
    ended = simulate("line.yaml")
    assert ended.status == 2 and f"out/{name} is a link" in ended.err


def test_a_report_is_not_written_through_a_link(write, simulate, command):
    simulate(write())
    Path("out/figures").symlink_to("../private")
    assert command("report", "out").status == 2


def test_a_link_in_place_of_a_file_or_of_a_points_logs_is_not_followed(unfinished, simulate):
    Path("out/logs/0001").symlink_to("../../private/0001")
    Path("out/summary.json").unlink()
    Path("out/summary.json").symlink_to("../private/0001/secret")
    assert simulate("line.yaml").status == 0


def test_a_points_logs_are_handed_over_without_what_they_link_to(write, simulate, monkeypatch):
    def with_logs(setup, engine, folder, progress, run=play.run):
        (folder / "inner").mkdir()
        (folder / "inner/own.log").touch()
        (folder / "soft").symlink_to(Path("private").absolute())
        (folder / "hard").hardlink_to("private/0001/secret")
        return run(setup, engine, folder, progress)

    monkeypatch.setattr(play, "run", with_logs)
    assert simulate(write()).status == 0
    assert owner("out/logs/0001/inner") == owner("out/logs/0001/inner/own.log") == CALLER


def test_a_drawing_takes_the_place_of_no_link(command):
    Path("net.png").symlink_to("private/new.png")
    assert command("topology", "show", "ring:3", "--out", "net.png").status == 2


def test_make_hands_over_only_what_its_command_made():
    Path("checkout/package").mkdir(parents=True)
    for name in "edited", "renamed":
        Path("checkout", name).touch()
    script = """
        mkdir package/cache; touch 'package/cache/a b'; echo more >>edited; mv renamed moved
        ln ../private/0001/secret hard; ln -s ../private soft; exit 3"""
    assert subprocess.run([AS_CALLER, "sh", "-c", script], cwd="checkout").returncode == 3
    given = {str(path) for path, (uid, _) in state("checkout").items() if uid == CALLER}
    assert given == {"checkout/package/cache", "checkout/package/cache/a b", "checkout/soft"}
