import json
import shutil

import pytest

from routebed.experiments.reference import keeping
from routebed.experiments.reference.__main__ import main
from routebed.experiments.reference.page import MARKER


@pytest.fixture
def emulated(odd_run, tmp_path):
    """A copy of the simulated run that passes for Mininet's, with one claim changed."""
    folder = shutil.copytree(odd_run, tmp_path / "emulated")
    summary = json.loads((folder / "summary.json").read_text())
    summary["engine"] = "mininet"
    summary["claims"][1] |= {"measured": 4.5, "verdict": "reproduced", "note": ""}
    summary["failures"] = ["see /home/someone/logs/switch.log"]
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


def test_a_claim_stands_beside_the_paper_and_both_engines(odd_run, emulated, tmp_path):
    root = tmp_path / "results"
    for run in odd_run, emulated:
        assert main([str(run), "--into", str(root)]) == 0
    page = (root / "README.md").read_text()
    assert "| Claim | Paper | Accepted | Mininet, quick | Simulator, quick |" in page
    assert "| 最長の経路 | 5 hops | 4 to 6 | 4.5 hops, reproduced | 2 hops, **differs** (1) |" in page
    assert "\n1. A guess: The ring is \\<i>small\\</i>.\n" in page
    assert r"A link fails \<!-- and \| \*returns\*" in page
    assert (root / "reference/odd/mininet-quick/load.png").read_bytes().startswith(b"\x89PNG")


def test_no_path_of_the_machine_is_kept(emulated, tmp_path):
    keeping.update(tmp_path / "results", [emulated])
    summary = json.loads((tmp_path / "results/reference/odd/mininet-quick/summary.json").read_text())
    assert summary["run"]["command"][:3] == ["routebed", "run", "odd.yaml"]
    assert summary["failures"] == ["see switch.log"]


def test_a_new_run_takes_the_place_of_the_old(emulated, tmp_path):
    keeping.update(tmp_path / "results", [emulated])
    summary = json.loads((emulated / "summary.json").read_text())
    (emulated / "summary.json").write_text(json.dumps(summary | {"figures": []}))
    keeping.update(tmp_path / "results", [emulated])
    assert not list(tmp_path.glob("results/reference/*/*/*.png"))


@pytest.mark.parametrize("fault", ["a second run", "No such file", "would hold"])
def test_a_refusal_changes_nothing(fault, odd_run, tmp_path, monkeypatch, capsys):
    more = {"a second run": [odd_run], "No such file": [tmp_path / "absent"]}.get(fault, [])
    monkeypatch.setattr(keeping, "MAX_BYTES", 100)
    assert main([*map(str, [odd_run, *more]), "--into", str(tmp_path / "results")]) == 2
    assert fault in capsys.readouterr().err
    assert not (tmp_path / "results").exists()


def test_a_difference_without_a_cause_is_pointed_out(emulated, tmp_path, capsys):
    summary = json.loads((emulated / "summary.json").read_text())
    summary["claims"][1]["verdict"] = "differs"
    (emulated / "summary.json").write_text(json.dumps(summary))
    assert main([str(emulated), "--into", str(tmp_path / "results")]) == 0
    assert "odd (mininet, quick) gives no cause for longest" in capsys.readouterr().err
    assert "1. The cause is not known." in (tmp_path / "results/README.md").read_text()


def test_calibration_has_a_page_of_its_own_and_the_opening_is_kept(emulated, tmp_path):
    summary = json.loads((emulated / "summary.json").read_text())
    summary["claims"][1]["kind"] = "calibration"
    (emulated / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "README.md").write_text(f"# Results\n\nBy hand.\n\n{MARKER}\nOutdated.")
    keeping.update(tmp_path, [emulated])
    results, calibration = ((tmp_path / name).read_text() for name in ("README.md", "calibration.md"))
    assert "最長の経路" in calibration and "最長の経路" not in results
    assert "By hand." in results and "Outdated." not in results
