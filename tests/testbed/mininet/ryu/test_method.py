"""A Ryu app as a method: its figures come from observed packets, however it copies or drops them."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest

from routebed import Results, RunError
from routebed.controllers.ryu_apps import method_name
from routebed.testbed.controls import Ryu
from routebed.testbed.mininet.control import neighbours
from routebed.testbed.scenario import Flow
from routebed.topologies.model import Shape

LEARNING = Path(__file__).parent / "files" / "learning_switch.py"
RULES = """
from ryu.base.app_manager import RyuApp
from ryu.controller import handler, ofp_event
from ryu.ofproto import ofproto_v1_3 as ofp, ofproto_v1_3_parser as parser

class Rules(RyuApp):
    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def greet(self, event):
        switch, to, flood = event.msg.datapath, parser.OFPActionOutput, ofp.OFPP_FLOOD
        for priority, (match, actions) in enumerate([({}, [to(flood)]), *RULES]):
            work = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
            match = parser.OFPMatch(**match)
            switch.send_msg(parser.OFPFlowMod(switch, priority=priority, match=match, instructions=work))
"""
BACK_ENDS = [
    pytest.param("wire", marks=pytest.mark.emulation),
    pytest.param("netem", marks=[pytest.mark.netem, pytest.mark.costly]),
]


@pytest.fixture
def hub(write_file):
    """An app that floods all but what `rules` match. It is os-ken's, which a machine with no network has."""

    def hub(rules="[]"):
        source = (
            RULES.replace("*RULES", f"*({rules})")
            .replace("from ryu", "from os_ken")
            .replace("RyuApp", "OSKenApp")
        )
        return Ryu.find(method_name([write_file(source, "hub.py")]))

    return hub


@pytest.fixture
def measure(scenario, emulate):
    def measure(apps, links, shape=Shape(delay_s=0.01), back_end="wire", **settings):  # noqa: B008
        made = scenario(
            links, shape=shape, **{"flows": (Flow(0, 2, 4e5),), "record": frozenset(["paths"])} | settings
        )
        return emulate(replace(made, control=apps, links=back_end))

    return measure


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_flooded_packet_has_the_path_of_the_copy_that_arrived(measure, hub, back_end):
    result = measure(hub(), "ab bc bd de", back_end=back_end)
    (totals,) = result.tables["totals"]
    assert totals["sent"] == totals["delivered"] >= 45
    assert (totals["hops"], totals["max_hops"], totals["looped"]) == (2, 2, 0)
    assert totals["delay_p50_s"] > 0.018


@pytest.mark.emulation
def test_what_an_app_drops_is_loss_and_no_fault_of_the_machine(measure, hub):
    result = measure(hub("[({'eth_type': 0x800}, [])] * (switch.id == 2)"), "ab bc")
    assert result.tables["totals"][0]["loss"] == 1
    assert result.engine["stray_drops"] == 0
    assert any("switches dropped every packet" in note for note in result.notes)


@pytest.mark.emulation
def test_a_tagged_packet_is_followed_and_a_full_queue_is_seen(measure, hub):
    tag = "[parser.OFPActionPushVlan(), parser.OFPActionSetField(vlan_vid=0x1007), to(flood)]"
    untag = "[parser.OFPActionPopVlan(), to(flood)]"
    rules = (
        f"{{1: [({{'eth_type': 0x800}}, {tag})], 3: [({{'vlan_vid': 0x1007}}, {untag})]}}.get(switch.id, [])"
    )
    (totals,) = measure(hub(rules), "ab bc", Shape(rate_bps=2e5, queue_packets=2)).tables["totals"]
    assert totals["hops"] == 2
    assert 0.35 < totals["loss"] < 0.65
    assert totals["sent"] == totals["delivered"] + totals["dropped"]


def rewriting(first, last=""):
    """Rules that set these fields of UDP packets from a, in a's switch and in c's."""

    def rules(fields):
        actions = f"[*(parser.OFPActionSetField(**dict([f])) for f in dict({fields}).items()), to(flood)]"
        return f"[(dict(in_port=1 if switch.id == 1 else 2, eth_type=0x800, ip_proto=17), {actions})]"

    return f"{rules(first)} if switch.id == 1 else {rules(last)} if switch.id == 3 else []"


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("first", "last", "loss"),
    [
        ("ipv4_src='10.0.0.77', udp_src=5555", "", 0),
        ("ipv4_src='10.9.9.1', ipv4_dst='10.9.9.3', udp_dst=80", "ipv4_dst='10.0.0.3'", 0),
        ("ipv4_dst='10.9.9.3'", "", 1),
        ("eth_dst='02:00:00:00:09:09'", "", 1),
    ],
)
def test_a_rewritten_packet_is_delivered_if_its_receiver_would_take_it(measure, hub, first, last, loss):
    result = measure(hub(rewriting(first, last)), "ab bc")
    (totals,) = result.tables["totals"]
    assert (totals["loss"], totals["hops"]) == (loss, None if loss else 2)
    assert any("another destination" in note for note in result.notes) == bool(loss)


@pytest.mark.emulation
def test_a_stalled_switch_is_not_taken_for_an_app_that_drops(scenario, hub, emulate_pausing):
    result = emulate_pausing(replace(scenario(duration_s=2), control=hub()), "ovs-vswitchd", 100)
    assert any("a stalled switch" in reason for reason in result.degraded)
    assert not any("time_scale" in reason for reason in result.degraded)


@pytest.mark.emulation
def test_a_broadcast_storm_fails_the_run_with_its_cause(measure, hub):
    with pytest.raises(RunError, match="broadcast storm"):
        measure(hub(), "ab bc ca")


@pytest.mark.emulation
def test_compare_measures_an_app_beside_an_algorithm(routebed, real_ryu, tmp_path):
    options = ["--algorithms=static", "--ryu-app", LEARNING, "--warmup=1s", "--duration=1s", "--scale=0.1"]
    done = routebed("compare", "grid:1,3", *options, "--retries=0", "--out=out")
    assert done.returncode == 0, done.stderr
    ours, theirs = Results(tmp_path / "out").query("SELECT method, sent, loss, hops FROM totals")
    assert theirs["method"] == f"ryu:{LEARNING}"
    assert theirs["sent"] == pytest.approx(ours["sent"], rel=0.05)
    assert theirs["hops"] == pytest.approx(ours["hops"], rel=0.05)
    assert theirs["loss"] < 0.02
    assert (tmp_path / "out/algorithms" / LEARNING.name).read_text() == LEARNING.read_text()


@pytest.mark.parametrize("command", [["run", "1"], ["compare", "ring"]])
def test_the_simulator_refuses_an_app_with_the_reason(routebed, command):
    done = routebed(*command, "--engine=sim", "--ryu-app", LEARNING)
    assert done.returncode == 2
    assert "real switches, which only Mininet has" in done.stderr


def test_each_host_asks_again_once_in_30_s(monkeypatch):
    clock, askers = Mock(return_value=0), [Mock(answered=["x", "y"]), Mock(answered=["z"])]
    monkeypatch.setattr(neighbours, "time", Mock(monotonic=clock))
    reminders = neighbours.Reminders(askers)
    for clock.return_value, counts in (9, [0, 0]), (21, [2, 0]), (22, [2, 0]), (61, [4, 2]):
        reminders.send_due()
        assert [asker.ask.call_count for asker in askers] == counts
