import subprocess
import sys

import pytest
import yaml

SAPPORO, KOCHI = "札幌", "高知"
SCRIPT, IMAGE = "</script><script>document.title='run'</script>", "<img src=x onerror=document.title='run'>"

EXPERIMENT = {
    "format": 1,
    "title": "適応経路 <b>bold</b> & {{ 7 * 7 }}",
    "description": "A link fails <!-- and | *returns*",
    "sweep": {"load": [2, 8]},
    "topology": {
        "nodes": [KOCHI, SCRIPT, IMAGE, SAPPORO],
        "defaults": {"rate": "10Mbps", "delay": "1ms"},
        "links": [{"ends": ends} for ends in ([KOCHI, SCRIPT], [SAPPORO, SCRIPT], [KOCHI, IMAGE])]
        + [{"ends": [IMAGE, SAPPORO], "cost": 2}],
    },
    "algorithm": "ospf",
    "traffic": [{"from": KOCHI, "to": SAPPORO, "rate": "$(load)Mbps", "size": 1000}],
    "events": [{"at": "2.2s", "link": [KOCHI, SCRIPT], "state": "down"}],
    "duration": "5s",
    "bin": "1s",
    "record": ["link_series", "weights"],
    "claims": [
        {"id": "hops", "text": IMAGE, "query": "SELECT max(hops) FROM totals", "paper": 2, "tolerance": 0},
        {
            "id": "longest",
            "text": "最長の経路",
            "query": "SELECT max(max_hops) FROM totals",
            "paper": 5,
            "unit": "hops",
            "tolerance": 1,
            "cause": "The ring is <i>small</i>.",
        },
    ],
    "tables": [{"id": "links", "query": "SELECT source, destination, packets FROM links WHERE load = 2"}],
    "figures": [
        {
            "id": "load",
            "title": '負荷 "<u>',
            "query": "SELECT time_s AS x, utilisation AS y, destination AS series FROM link_series"
            f" WHERE load = 8 AND source = '{KOCHI}'",
        }
    ],
}


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Runs the experiment above, whose names are Japanese or markup, with some keys changed."""

    def run(**changes):
        folder = tmp_path_factory.mktemp("report")
        (folder / "odd.yaml").write_text(yaml.safe_dump(EXPERIMENT | changes))
        words = ["run", folder / "odd.yaml", "--engine", "sim", "--jobs", "1", "--out", folder / "out"]
        done = subprocess.run([sys.executable, "-m", "routebed.cli", *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return folder / "out"

    return run


@pytest.fixture(scope="session")
def odd_run(simulate):
    return simulate()
