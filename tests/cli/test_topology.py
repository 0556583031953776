import json


def test_json_is_alone_on_stdout(routebed, write_file, tmp_path):
    done = routebed("topology", "show", write_file("from,to\na,b\na,b\nc,c\n"), "--json")
    assert [len(json.loads(done.stdout)[key]) for key in ("nodes", "links", "demands")] == [3, 2, 0]
    assert done.stderr.count("self-loop") == done.stderr.count("largest:") == 1
    assert not (tmp_path / "results").exists()


def test_show_draws_and_overwrites_nothing(routebed, write_file, tmp_path):
    (tmp_path / "results").mkdir()
    mine = write_file("mine", "results/net.png")
    done = routebed("topology", "show", write_file("nodes: ['[red]$\\x{$', b]\nlinks: [['[red]$\\x{$', b]]"))
    assert "[red]$\\x{$" in done.stdout
    assert (tmp_path / "results" / "net-2.png").read_bytes().startswith(b"\x89PNG")
    assert routebed("topology", "show", "ring", "--out", mine).returncode == 2
    assert mine.read_text() == "mine"
