"""The OXC, driven over GSMP by a controller of the test's own."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed.controllers.gmpls import gsmp
from routebed.controllers.gmpls.adjacency import Session
from routebed.controllers.gmpls.gsmp import AddBranch, Branch, DeleteBranches, Failure, Result
from routebed.controllers.lightpath.oxc import Oxc
from routebed.controllers.lightpath.settings import Timing

THROUGH = Branch(2, 3, 5)


class Driver:
    def __init__(self, topology, lead_s=0.0, **timing):
        self.now = 0.0
        self.oxc = Oxc(topology, 1, 8, Timing(**timing), random.Random(1), 0)
        self.oxc.lead_s = lead_s
        self.session = Session(1, controller=True, now=0)
        self.wait(0)

    def ask(self, *commands, wait_s=0.1):
        for command in commands:
            self.session.send(command)
        return self.wait(wait_s)

    def wait(self, seconds):
        """The milliseconds to each gate's move and to each reply."""
        start, gates, self.replies = self.now, [], []
        while True:
            self.session.tick(self.now)
            for _ in range(3):
                self.oxc.receive(self.now, self.session.outgoing())
                elapsed = round(1000 * (self.now - start), 3)
                gates += [(elapsed, gate.on) for gate in self.oxc.tick(self.now)]
                self.replies += [
                    (elapsed, r) for r in self.session.receive(self.now, self.oxc.session.outgoing())
                ]
            if self.now >= start + seconds:
                return gates, [elapsed for elapsed, _ in self.replies]
            self.now = min(self.oxc.deadline, self.session.deadline, start + seconds)


def add(branch=THROUGH):
    return AddBranch(1, branch)


def delete(branch=THROUGH):
    return DeleteBranches(2, (branch,))


def test_the_default_timing_is_the_reports(numbered_network):
    driver = Driver(numbered_network(3))
    assert driver.ask(add(), wait_s=10) == ([(6.878, True)], [10.913])
    assert driver.ask(delete()) == ([(3.386, False)], [5.006])


def test_requests_are_served_in_turn(numbered_network):
    gates, replies = Driver(numbered_network(3)).ask(add(), add(Branch(2, 3, 6)), delete())
    assert gates == [(6.878, True), (17.791, True), (25.212, False)]
    assert replies == [10.913, 21.826, 26.832]


def test_gates_are_announced_early_by_the_engines_lag(numbered_network):
    assert Driver(numbered_network(3), lead_s=0.001).ask(add()) == ([(5.878, True)], [10.913])


@pytest.mark.parametrize(("held_s", "light_ms"), [(0.3, 9.878), (0.5, 6.878)])
def test_a_connection_that_had_not_settled_is_slower_to_restore(numbered_network, held_s, light_ms):
    driver = Driver(numbered_network(3))
    driver.ask(add(), wait_s=held_s)
    driver.ask(delete(), wait_s=0.006)
    assert driver.ask(add())[0] == [(light_ms, True)]


def test_the_transceiver_relocks_only_after_long_darkness(numbered_network):
    driver = Driver(numbered_network(3), relock=True)
    driver.ask(add(), wait_s=2)
    driver.ask(delete(), wait_s=0.3)
    assert driver.ask(add(), wait_s=2)[0] == [(6.878, True)]
    driver.ask(delete(), wait_s=1)
    [(light_ms, _)], replies = driver.ask(add(), wait_s=2)
    assert 600 <= light_ms <= 950
    assert replies == [6.2]


def test_a_stall_is_followed_by_silence(numbered_network):
    (light, off, on), replies = Driver(numbered_network(3), stall="100%").ask(add(), wait_s=3)
    assert (light, replies) == ((36.878, True), [40.913])
    assert (off[1], on[1], on[0] - off[0]) == (False, True, pytest.approx(1100))


@pytest.mark.parametrize("timing", [{"relock": True}, {"stall": "100%"}])
def test_no_light_comes_after_a_delete(numbered_network, timing):
    driver = Driver(numbered_network(3), **timing)
    driver.ask(add())
    assert driver.ask(delete(), wait_s=3)[0] == [(3.386, False)]


@pytest.mark.parametrize(
    ("branch", "code"),
    [
        (Branch(9, 3, 0), Failure.NO_SUCH_PORT),
        (Branch(2, 9, 0), Failure.NO_SUCH_PORT),
        (Branch(2, 3, 8), Failure.BAD_INPUT_LABEL),
        (Branch(2, 1, 5), Failure.BAD_INPUT_LABEL),
        (Branch(2, 3, 0, out_wavelength=1), Failure.BAD_OUTPUT_LABEL),
        (Branch(1, 3, 0, out_wavelength=5), Failure.BAD_OUTPUT_LABEL),
        (Branch(1, 3, 8), Failure.BAD_OUTPUT_LABEL),
        (THROUGH, 0),
    ],
)
def test_a_bad_or_repeated_add_changes_nothing(numbered_network, branch, code):
    driver = Driver(numbered_network(3))
    driver.ask(add())
    assert driver.ask(add(branch))[0] == []
    assert [reply.code for _, reply in driver.replies] == [code]
    assert list(driver.oxc.connections.values()) == [THROUGH]


def test_each_branch_of_a_delete_has_its_own_outcome(numbered_network):
    driver = Driver(numbered_network(3))
    driver.ask(add())
    gates, _ = driver.ask(DeleteBranches(2, (Branch(2, 3, 0), Branch(2, 1, 5), THROUGH)))
    assert gates == [(3.386, False)]
    assert driver.replies[0][1].errors == (Failure.NO_SUCH_CONNECTION, Failure.NO_SUCH_BRANCH, 0)


def test_success_is_acknowledged_only_on_request(numbered_network):
    quiet = AddBranch(1, THROUGH, Result.NO_SUCCESS_ACK)
    assert Driver(numbered_network(3)).ask(quiet) == ([(6.878, True)], [])


@given(
    command=st.sampled_from([add(Branch(2, 3, 0)), delete()]),
    at=st.integers(4, 51),
    value=st.integers(0, 255),
)
def test_a_damaged_request_leaves_the_oxc_serving(numbered_network, command, at, value):
    driver = Driver(numbered_network(3))
    driver.ask(add())
    frame = bytearray(gsmp.encode(command))
    frame[at] = value
    driver.oxc.receive(driver.now, bytes(frame))
    driver.wait(0.1)
    assert driver.ask(add(Branch(3, 1, 7)))[0] == [(6.878, True)]


def test_connections_outlast_a_silent_controller_but_not_a_new_one(numbered_network):
    driver = Driver(numbered_network(3))
    driver.ask(add())
    driver.now = 20
    driver.oxc.tick(driver.now)
    assert not driver.oxc.session.established
    assert driver.oxc.connections
    driver.session = Session(1, controller=True, now=driver.now, instance=7)
    gates, _ = driver.wait(3)
    assert [on for _, on in gates] == [False]
    assert not driver.oxc.connections
