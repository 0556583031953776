"""A node's name is text, even where it looks like a number."""

import csv
from pathlib import Path

import pytest

from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment

NETWORK = """\
topology:
  nodes: [1.1, 1.10, 1e3, 1000.0, +5, 5]
  links: [[1.1, 1.10], [1.10, 1e3], [1e3, 1000.0], [1000.0, +5], [+5, 5]]
algorithm: static
duration: 1s
"""


@pytest.fixture
def experiment(write):
    def experiment(text):
        Path("names.yaml").write_text(NETWORK + text)
        return "names.yaml"

    return experiment


def column(name, table="flows"):
    return [row[name] for row in csv.DictReader(Path("out/data", f"{table}.csv").read_text().splitlines())]


@pytest.mark.parametrize(
    ("traffic", "pair"),
    [
        ("from: 1.10, to: 5", (1, 5)),
        ("from: [1e3], to: +5", (2, 4)),
        ("pairs: [[1.10, 1.1]]", (1, 0)),
        ("from: [1.1, 1.10], to: 5, except: [[1.10, 5]]", (0, 5)),
        ("from: $sender, to: 5", (1, 5)),
    ],
)
def test_traffic_runs_between_the_nodes_that_were_typed(experiment, traffic, pair):
    file = experiment(f"variables: {{sender: 1.10}}\ntraffic: {{{traffic}, rate: 1kbps}}")
    (flow,) = Plan(Experiment(file), "sim").scenario(1).flows
    assert (flow.source, flow.destination) == pair


def test_an_event_finds_its_link(experiment):
    file = experiment("events: [{at: 0s, link: [1.10, 1e3], state: down}, {at: 0s, link: +3, state: down}]")
    assert [event.link for event in Plan(Experiment(file), "sim").scenario(1).events] == [1, 3]


def test_flags_and_results_keep_the_spelling(experiment, simulate):
    file = experiment(
        "sweep: {sender: [1.1, 1.10]}\nvariables: {load: 0.10}\n"
        "traffic: [{from: $sender, to: 5, rate: $(load)Mbps}]\n"
        "claims: [{id: c, query: SELECT count(*) FROM points WHERE load = 0.1, paper: 2.00, tolerance: 1e-3}]"
    )
    ended = simulate(file, "--set", "traffic.0.to=1e3")
    assert ended.status == 0
    assert "1 reproduced" in ended.out
    assert column("sender") == column("source") == ["1.1", "1.10"]
    assert column("destination") == ["1e3"] * 2
    again = Plan(Experiment("out/experiment.yaml"), "sim")
    assert [(flow.source, flow.destination) for flow in again.scenario(2).flows] == [(1, 2)]
    assert "traffic.0.to=1e3" in Path("out/run.json").read_text()


def test_a_number_in_a_file_name_is_in_its_shortest_form(experiment):
    Path("load-0.5.csv").write_text("from,to,rate\n1.10,5,1kbps\n")
    file = experiment("variables: {load: 0.50}\ntraffic: {matrix: load-$(load).csv}")
    assert Plan(Experiment(file), "sim").scenario(1).flows[0].source == 1
