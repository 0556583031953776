"""A new control is one file. This one sends every packet clockwise round a ring, on both engines."""

import pytest

from routebed.controllers.api import Choice
from routebed.controllers.runtime import Entry
from routebed.controllers.shares import SHARES
from routebed.testbed import core, play
from routebed.testbed.control import Control, Controller
from routebed.testbed.core.entries import Compiler
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Flow, Scenario, SetLink, StopController


class Clockwise(Control):
    def simulate(self, simulator):
        return InSimulator(simulator)

    def emulate(self, emulator):
        return OnMininet(emulator)


class Ring(Controller):
    def __init__(self, engine):
        self.engine, self.topology, self.stopped_s = engine, engine.graph.topology, None

    def attach(self):
        for port in self.topology.channels[::2]:
            self.install(port)

    def routes(self):
        return [(port.node, 3, port.number, 100) for port in self.topology.channels[:6:2]]

    def stop(self):
        self.stopped_s = self.stopped_s or self.engine.now() - self.engine.origin_s

    def finish(self, result):
        result.engine["stopped_s"] = self.stopped_s


class InSimulator(Ring):
    def install(self, port):
        entry = Compiler(self.topology).compile(port.node, Entry((Choice(port.number, SHARES, 0),)))
        for destination in range(len(self.topology.nodes)):
            core.lib.rb_sim_set_entry(self.engine.core, port.node, destination, 0, entry)


class OnMininet(Ring):
    def install(self, port):
        host, onward = self.topology.all_hosts[port.node], self.engine.graph.channels[port.channel]
        rules = [
            f"priority=2,ip,nw_dst={host.ip},actions=mod_dl_dst:{host.mac},1",
            f"priority=1,ip,actions={onward.port}",
        ]
        command(["ovs-ofctl", "add-flows", onward.node, "-"], lines=rules)


@pytest.mark.parametrize("engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)])
@pytest.mark.usefixtures("in_sandbox")  # which lets this module's classes into the sandbox
def test_it_is_played_and_measured_like_any_other(numbered_network, engine, tmp_path):
    scenario = Scenario(
        topology=numbered_network(4, [(0, 1), (1, 2), (2, 3), (3, 0)]),
        control=Clockwise(),
        flows=(Flow(0, 3, 8e5, stop_s=0.5), Flow(0, 3, 8e5, start_s=1.5)),
        events=(StopController(0.2), SetLink(1, 1, False)),
        duration_s=2,
        record=frozenset({"paths", "weights"}),
    )
    result = play.run(scenario, engine, tmp_path)
    before, after = result.tables["flows"]
    assert (before["delivered"], before["hops"], after["delivered"], after["dropped"]) == (50, 3, 0, 50)
    assert {row["path"] for row in result.tables["paths"] if row["delivered"]} == {"1>2>3>4"}
    assert {(row["node"], row["next_hop"]) for row in result.tables["weights"]} == {
        ("1", "2"),
        ("2", "3"),
        ("3", "4"),
    }
    assert 0.2 <= result.engine["stopped_s"] < 1.5
