"""Wrong input ends with status 2 and one message, before anything is written."""

from pathlib import Path

import pytest

GOOD = """\
topology: jgn
algorithm: static
duration: 1s
traffic:
  - {from: Kochi, to: Sapporo, rate: 1Mbps}
"""
BOMB = "variables:\n  v0: [1, 1]\n" + "".join(f"  v{n + 1}: [{f'$v{n}, ' * 9}]\n" for n in range(12))


def claim(text):
    return f"claims:\n  - {{id: c, {text}}}"


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("warmpu: 0", "x.yaml, line 6, warmpu: unknown key 'warmpu'; did you mean 'warmup'?"),
        ("warmup: 5", "line 6, warmup: 5 is not a time with a unit"),
        ("warmup: 5s", "shorten `warmup`"),
        ("format: 3\nnovelty: 1", "reads up to format 2, not 3"),
        ("record: [path]", "did you mean 'paths'?"),
        (
            "  - {from: Kouchi, rate: 1Mbps}",
            "line 6, traffic.1: jgn has no node 'Kouchi'; did you mean 'Kochi'?",
        ),
        (
            "  - {rate: 1Mbps, patern: poisson}",
            "traffic.1.patern: unknown key 'patern'; did you mean 'pattern'?",
        ),
        ("  - {from: Kochi, protocol: tcp}", "traffic.1.protocol: only real hosts have TCP"),
        ("  - {rate: 1kbps, count: 5000}", "the most is 50,000"),
        ("  - {rate: $(lod)Mbps}\nvariables: {load: 1}", "no variable 'lod'; did you mean 'load'?"),
        ("events: [{at: 0, link: [Kochi, Sapporo], state: down}]", "events.0.link: no link joins"),
        ("events: [{at: 0, link: all}]", "events.0: give `link` with `state`"),
        ("events: [{at: 0, link: all, duplex: half}]", "cannot change during a run"),
        ("links: [{link: all, one_way: true, duplex: half}]", "`duplex` holds for both directions"),
        (
            "parts: {p: {topology: {nodes: [a, b], links: [{ends: [a, b], reverse: {duplex: half}}]}}}",
            "move it up, beside `ends`",
        ),
        ("parts:\n  p:\n    bin: soon", "line 8, parts.p.bin: 'soon' is not a time"),
        ("profiles:\n  quick:\n    repeats: 0", "line 8, profiles.quick.repeats:"),
        ("parts: {p: {claims: []}}", "move it to the top level"),
        ("parts: {p: {topology: {nodes: [a], links: [[a, b]]}}}", "line 6, parts.p.topology.links.0:"),
        ("parts: {p: {topology: {nodes: [Kochi, Sapporo]}}}", "2 separate parts"),
        ("parts: {p: {algorithm: nrie}}", "did you mean 'nrei'?"),
        ("parts: {p: {algorithm: nrei}}\nparameters: {nrei: {windw: 1}}", "line 7, parameters.nrei.windw:"),
        ("parameters: {nrie: {window: 1}}", "no algorithm 'nrie'"),
        ("sweep: {loss: [1, 2]}", "already have a column 'loss'"),
        ("sweep: {a: {from: 1, to: 999}, b: {from: 1, to: 999}}", "998,001 points; the most is 100,000"),
        ("sweep: {a: [0, soon]}\ndrain: $a", "(met at point 2 (a=soon, repeat 1))"),
        ("repeats: 1000000000", "over 100,000 points"),
        ("sweep: {a: {from: 1, to: 9, step: 0}}", "never lead"),
        ("variables: {a: $b, b: $a}", "circle"),
        (BOMB, "expand to more than"),
        (
            claim("query: SELECT avg(los) FROM totals, range: [0, 1]"),
            "line 7, claims.0.query: no such column",
        ),
        (claim("query: DELETE FROM _points, range: [0, 1]"), "may only read"),
        (claim("query: SELECT 1, range: [null, null]"), "no value could fail"),
        (claim("query: SELECT 1, paper: 1"), "either `range` or `tolerance`"),
        ("figures: [{id: f, query: SELECT loss FROM totals}]", "use AS to make that x, y"),
        ("tables: [{id: ../t, query: SELECT 1}]", "cannot be an id"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_file_is_refused_at_its_place(simulate, added, message):
    Path("x.yaml").write_text(GOOD + added)
    ended = simulate("x.yaml")
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set duration=5", "--set duration: 5 is not a time"),
        ("--set durration=5s", "did you mean 'duration'?"),
        ("--set duration", "KEY=VALUE"),
        ("--set lambda=2", "write parameters.nrei.lambda"),
        ("--set parameters.nrei.lambda=2", "no point runs nrei"),
        ("--set traffic.3.size=100", "no such place"),
        ("--profile papr", "did you mean 'paper'?"),
        ("--jobs 0", "1 or more"),
        ("--pcap all", "concern real packets"),
        ("--engine mininet --pcap Kochi-Toyma", "did you mean 'Kochi-Toyama'?"),
        ("--algorithm missing.py", "missing.py: No such file"),
    ],
)
def test_a_wrong_option_is_refused(simulate, words, message):
    Path("x.yaml").write_text(GOOD)
    ended = simulate("x.yaml", *words.split())
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("99", None, "there is no experiment 99"),
        ("gone.yaml", None, "no such file"),
        ("x.yaml", "", "this is no experiment"),
        ("x.yaml", "nodes: [a, b]", "this is a topology"),
        ("x.yaml", GOOD.replace("duration", "#"), "duration: this is missing"),
    ],
)
def test_what_is_no_experiment_is_named(simulate, name, text, message):
    if text is not None:
        Path(name).write_text(text)
    ended = simulate(name)
    assert ended.status == 2
    assert message in ended.err


def test_check_tries_every_profile(command):
    Path("x.yaml").write_text(GOOD + "profiles: {paper: {repeats: 3}}")
    assert "paper: 3 points" in command("check", "x.yaml").out
    Path("x.yaml").write_text(GOOD + "profiles: {paper: {duration: 3}}")
    ended = command("check", "x.yaml")
    assert ended.status == 2
    assert "profiles.paper.duration" in ended.err


def test_check_tells_a_topology_from_an_experiment(command):
    Path("net.yaml").write_text("nodes: [a, b]\nlinks: [[a, b]]")
    Path("net.csv").write_text("source,target\na,b\n")
    for name in "net.yaml", "net.csv", "jgn", "grid:2,2":
        assert "a valid topology" in command("check", name).out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_other_editors_load(simulate, summary, encoding):
    table = "tables: [{id: t, query: SELECT sent FROM totals}]"
    Path("x.yaml").write_text(f"{GOOD}title: 経路の実験\n{table}", encoding, newline="\r\n")
    assert simulate("x.yaml").status == 0
    assert (summary()["title"], summary()["tables"][0]["rows"]) == ("経路の実験", [[125]])
