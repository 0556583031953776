"""The contract of `routebed run`: what it writes, what it keeps, and how it ends."""

import csv
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from routebed import Results, RunError, run_experiment
from routebed.testbed import play

pytestmark = pytest.mark.slow

SENT = {"id": "sent", "query": "SELECT avg(sent) FROM totals", "paper": 225, "tolerance": "30%"}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_run_describes_itself(write, simulate, summary):
    ended = simulate(write(claims=[SENT], repeats=2), "--seed", 7)
    assert ended.status == 0
    assert "reproduced" in ended.out and "Fidelity: ok" in ended.out and "Running" not in ended.out
    assert "Running 2 points" in ended.err
    found, run = summary(), Results("out").run
    assert (found["format"], found["engine"]) == (3, "sim")
    assert found["fidelity"] == {"verdict": "ok", "reasons": []}
    with Path("out/data/totals.csv").open() as file:
        sent = [int(row["sent"]) for row in csv.DictReader(file)]
    (claim,) = found["claims"]
    assert (claim["id"], claim["paper"], claim["measured"]) == ("sent", 225, sum(sent) / 2)
    assert run["command"] == ["routebed", "run", "line.yaml", "--engine", "sim", "--seed", "7"]
    assert {"routebed", "python"} <= run["versions"].keys()
    assert Path("out/report.html").is_file()


def test_results_depend_on_the_seed_and_not_on_the_jobs(write, simulate, measurements):
    file = write(sweep={"queue": [2, 5]}, repeats=3, links=[{"link": "all", "queue": "$queue"}])
    for out, words in ("one", ["--jobs", 1]), ("three", ["--jobs", 3]), ("other", ["--seed", 2]):
        assert simulate(file, *words, out=out).status == 0
    assert measurements("one") == measurements("three")
    assert measurements("one")["series.csv"] != measurements("other")["series.csv"]


def test_the_resolved_experiment_runs_the_same(write, simulate, measurements):
    file = write("deep/x.yaml", topology="net.yaml", parts={"p": {}}, profiles={"paper": {"repeats": 2}})
    Path("deep/net.yaml").write_text("{nodes: [a, c], links: [{ends: [a, c], rate: 1M}]}")
    simulate(file, "--profile", "paper", "--set", "traffic.0.size=300")
    assert simulate("out/experiment.yaml", out="again").status == 0
    assert measurements("again") == measurements("out")


def test_time_is_reported_uncompressed(write):
    results = run_experiment(write(duration="20s", bin="5s", compress=10), engine="sim")
    assert [row["time_s"] for row in results.query("SELECT time_s FROM series WHERE sent")] == [0, 5, 10, 15]


def test_a_file_without_conclusions_gets_some(write, simulate, summary):
    ended = simulate(write(tables=None, repeats=2), "--algorithm", "static", "--algorithm", "ecmp")
    assert [row[0] for row in summary()["tables"][0]["rows"]] == ["static", "ecmp"]
    assert "loss ci95" in ended.out
    assert Path("out/figures/loss.png").is_file()


def test_each_run_gets_a_new_directory(write, command):
    for _ in range(3):
        command("run", write(), "--engine", "sim")
    assert len(list(Path("results").glob("line-sim-*/summary.json"))) == 3


@pytest.mark.parametrize("words", [[], ["--seed", "2"], ["--set", "duration=1s"]])
def test_a_finished_run_is_never_overwritten(write, simulate, words):
    simulate(write())
    before = contents("out")
    assert simulate("line.yaml", *words).status == 2
    assert contents("out") == before


def test_a_folder_with_other_things_is_left_alone(write, simulate):
    file = write("mine/line.yaml")
    assert "not empty" in simulate(file, out="mine").err
    assert list(Path("mine").iterdir()) == [Path(file)]


def test_strict_fails_a_claim_that_differs(write, simulate, command):
    file = write(claims=[SENT | {"paper": 9, "cause": "the paper counted bursts"}])
    ended = simulate(file)
    assert ended.status == 0 and "the paper counted bursts" in ended.out
    assert simulate(file, "--strict", out="strict").status == 1
    assert command("report", "out", "--strict").status == 1
    assert simulate(write(claims=[SENT]), "--strict", out="good").status == 0


def test_a_degraded_point_shows_in_the_verdict_and_its_claims(write, simulate, summary, monkeypatch):
    def late_if_long(setup, *others, run=play.run):
        result = run(setup, *others)
        result.degraded += ["frames left late; raise time_scale"] * (setup.duration_s > 2)
        return result

    monkeypatch.setattr(play, "run", late_if_long)
    claims = [SENT | {"id": f"n{n}", "query": f"SELECT sent FROM totals WHERE n = {n}"} for n in (2, 3)]
    file = write(sweep={"n": [2, 3]}, duration="$(n)s", claims=claims)
    ended, reason = simulate(file), "point 2 (n=3, repeat 1): frames left late; raise time_scale"
    assert ended.status == 0 and f"Fidelity: degraded\n  {reason}" in ended.out
    assert summary()["fidelity"] == {"verdict": "degraded", "reasons": [reason]}
    assert [claim["verdict"] for claim in summary()["claims"]] == ["reproduced", "inconclusive"]
    assert simulate(file, "--strict", out="strict").status == 1


def test_failed_points_are_reported_and_run_again(gated, simulate, summary):
    gated.gate.write_text("raise")
    ended = simulate(gated.file)
    assert ended.status == 1
    assert 'raise ValueError("the gate is shut")' in ended.err and "workers.py" not in ended.err
    assert summary()["points"] == {"ok": 2, "degraded": 0, "failed": 3, "missing": 0}
    assert summary()["claims"][0]["verdict"] == "inconclusive"
    assert [row[0] for row in summary()["tables"][0]["rows"]] == [1, 2]
    with pytest.raises(RunError, match="the gate is shut"):
        run_experiment(gated.file, engine="sim", out="out")
    gated.gate.unlink()
    assert simulate(gated.file).status == 0
    assert sorted(n for n, _ in gated.started()) == [1, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5]
    assert summary()["claims"][0]["verdict"] == "reproduced"


def test_an_edited_algorithm_does_not_join_an_unfinished_run(gated, simulate):
    gated.gate.write_text("raise")
    simulate(gated.file)
    with Path("gated.py").open("a") as file:
        file.write("LIMIT = 2\n")
    assert "other settings" in simulate(gated.file).err


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(gated, spawn, eventually, simulate, measurements, interrupt):
    process = spawn("routebed.cli", "run", gated.file, "--engine", "sim", "--jobs", 1, "--out", "out")
    eventually(lambda: len(gated.started()) == 3)
    assert "another run is writing" in simulate(gated.file).err
    # A terminal sends Ctrl-C to the whole group; SIGKILL strikes the runner alone.
    (os.killpg if interrupt == signal.SIGINT else os.kill)(process.pid, interrupt)
    _, said = process.communicate(timeout=60)
    assert "Traceback" not in said
    if interrupt == signal.SIGINT:
        assert process.returncode == 130 and "--out out" in said
    eventually(lambda: not any(alive(pid) for _, pid in gated.started()))
    gated.gate.unlink()
    assert simulate(gated.file).status == 0
    assert sorted(n for n, _ in gated.started()) == [1, 2, 3, 3, 4, 5]
    simulate(gated.file, out="whole")
    assert measurements("out") == measurements("whole")


def test_a_worker_that_dies_takes_only_its_point(gated, spawn, eventually):
    process = spawn("routebed.cli", "run", gated.file, "--engine", "sim", "--jobs", 1, "--out", "out")
    eventually(lambda: len(gated.started()) == 3)
    os.kill(gated.started()[2][1], signal.SIGKILL)
    gated.gate.unlink()
    assert "its process died (Killed)" in process.communicate(timeout=90)[1]
    assert [point["status"] for point in Results("out").points] == ["ok", "ok", "failed", "ok", "ok"]


def test_report_judges_anew_without_running(gated, write, simulate, command, summary):
    gated.gate.unlink()
    simulate(gated.file)
    other = write(
        "other.yaml", claims=[{"id": "most", "query": "SELECT max(n) FROM points", "range": [5, 5]}]
    )
    assert command("report", "out", "--using", other).status == 0
    assert [(claim["id"], claim["verdict"]) for claim in summary()["claims"]] == [("most", "reproduced")]
    assert len(gated.started()) == 5
    assert "min(sent)" in Path("out/experiment-as-run.yaml").read_text()


def test_a_query_that_fails_late_loses_nothing(write, simulate, summary):
    ended = simulate(
        write(repeats=2, claims=[SENT | {"id": "each", "query": "SELECT sent FROM totals"}, SENT])
    )
    assert ended.status == 2 and "routebed report out --using line.yaml" in ended.err
    assert [claim["verdict"] for claim in summary()["claims"]] == ["inconclusive", "reproduced"]


def test_a_file_in_the_way_of_the_output_is_named(write, simulate):
    ended = simulate(write(), out="line.yaml/out")
    assert ended.status == 2 and "cannot write to line.yaml/out" in ended.err


def on_a_small_disk(options, script):
    """Runs `script` with a disk of its own at disk/, which goes away with it. `run` is the command."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs the right to mount")
    Path("disk").mkdir()
    prelude = 'run() { "$0" -m routebed.cli run line.yaml --engine sim --out disk/out; echo "status $?"; }'
    words = ["sh", "-c", f"{prelude}; mount -t tmpfs -o {options} none disk && {script}", sys.executable]
    return subprocess.run(["unshare", "--mount", *words], capture_output=True, text=True)


def test_a_full_disk_keeps_the_finished_points(write):
    write(repeats=20)
    ended = on_a_small_disk("size=48k", "run; cp -r disk/out kept; mount -o remount,size=9m disk; run")
    kept = [point["status"] for point in Results("kept").points].count("ok")
    assert 0 < kept < 20
    assert ended.stdout.startswith("status 1") and ended.stdout.endswith("status 0\n")
    assert "the disk is full" in ended.stderr and f"after the {kept} already there" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_an_unwritable_folder_is_refused_before_the_run(write):
    write()
    ended = on_a_small_disk("ro", "run")
    assert ended.stdout == "status 2\n"
    assert ended.stderr.startswith("routebed: cannot write to disk/out: Read-only file system")


def test_help_imports_nothing_heavy():
    script = "import sys, routebed.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "typer" in loaded
    assert not {"pydantic", "numpy", "matplotlib", "networkx", "yaml", "mininet", "os_ken"} & set(loaded)


def test_list_names_what_is_built_in(command):
    assert {"1", "jgn", "nrei,", "hybrid,"} <= {*command("list").out.replace("jgn,", "jgn").split()}
