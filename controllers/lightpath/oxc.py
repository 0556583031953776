"""An optical cross-connect: a GSMP server that opens and shuts gates with the delays of a real one.

Requests are served in turn: each is taken up when the one before has been answered. A connection joins one
input to one output, and keeps its wavelength. On the host's port a label names a transceiver instead.
"""

from __future__ import annotations

import random
from bisect import insort
from math import inf
from operator import itemgetter
from typing import NamedTuple

from routebed.controllers.gmpls.adjacency import Session
from routebed.controllers.gmpls.gsmp import AddBranch, Branch, Command, DeleteBranches, Failure, Result
from routebed.controllers.lightpath.settings import Timing
from routebed.topologies.model import HOST_PORT, Topology

TRANSCEIVERS = 1024
"""For each destination. The label on the host's port is destination x TRANSCEIVERS + transceiver."""
MOST_NODES = 2**20 // TRANSCEIVERS
"""A GSMP label has 20 bits."""

# From the report's section 4.2.
_LINK_DOWN_S = 0.5
_RELOCK_S = (0.6, 0.95)
_COLD_ACK_S = 6.2e-3
_SETTLE_S = 0.4
STALL_S, _SILENCE_AFTER_S, _SILENCE_S = 0.03, (0.2, 0.6), 1.1


class Gate(NamedTuple):
    """Start or stop passing light. It is announced at the time `due`, to act `lead_s` later."""

    branch: Branch
    on: bool
    due: float
    lead_s: float = 0.0


class _Use(NamedTuple):
    branch: Branch
    lit: float
    dark: float = inf


def output(branch: Branch) -> tuple[int, int]:
    """The port and label that a branch leaves by."""
    return branch.out_port, branch.wavelength if branch.out_wavelength is None else branch.out_wavelength


class Oxc:
    """One cross-connect. It announces each gate `lead_s` early, the time an engine takes to move one."""

    def __init__(
        self,
        topology: Topology,
        node: int,
        wavelengths: int,
        timing: Timing,
        rng: random.Random,
        now: float,
    ) -> None:
        self.session = Session(node, controller=False, now=now)
        self.lead_s = 0.0
        self.connections: dict[tuple[int, int], Branch] = {}
        self._senders: dict[
            tuple[int, int], Branch
        ] = {}  # the same, by the port and label that they leave by
        self._labels = dict.fromkeys(topology.ports[node], wavelengths)
        self._labels[HOST_PORT] = len(topology.nodes) * TRANSCEIVERS
        self._timing, self._rng = timing, rng
        self._idle_at = now
        self._plan: list[tuple[float, Gate | Command]] = []
        self._uses: dict[tuple[bool, int, int], _Use] = {}

    @property
    def deadline(self) -> float:
        return min(self.session.deadline, self._plan[0][0] if self._plan else inf)

    def lit_at(self, branch: Branch) -> float:
        """When light begins, or began, to pass one of the `connections`."""
        return self._uses[_fibre_side(branch)].lit

    def receive(self, now: float, chunk: bytes) -> None:
        """Take bytes from the controller. DecodeError means that the stream's framing is lost."""
        self._idle_at = max(now, self._idle_at)
        was_established = self.session.established
        commands = self.session.receive(now, chunk)
        if self.session.established and not was_established and self.session.fresh:
            for branch in list(self.connections.values()):
                self._delete(self._idle_at, branch)
        for command in commands:
            if command.result in (Result.ACK_ALL, Result.NO_SUCCESS_ACK):
                self._serve(self._idle_at, command)

    def tick(self, now: float) -> list[Gate]:
        """The gates that are due. Replies that are due go to `session`."""
        self.session.tick(now)
        gates = []
        while self._plan and self._plan[0][0] <= now:
            _, item = self._plan.pop(0)
            if isinstance(item, Gate):
                gates.append(item)
            else:
                self.session.send(item)
        return gates

    def _serve(self, start: float, command: Command) -> None:
        reply: AddBranch | DeleteBranches
        if isinstance(command, AddBranch):
            code = self._refusal(command.branch)
            busy_s = 0.0 if code else self._add(start, command.branch)
            reply = command.reply(code)
        else:
            errors = tuple(self._delete(start + self._timing.delete, branch) for branch in command.branches)
            busy_s = 0.0 if all(errors) else self._timing.delete_ack
            reply = command.reply(errors)
        self._idle_at = start + busy_s
        if command.result is Result.ACK_ALL or reply.code:
            self._schedule(self._idle_at, reply)

    def _refusal(self, branch: Branch) -> int:
        out_port, out_label = output(branch)
        if branch.in_port not in self._labels or out_port not in self._labels or branch.in_port == out_port:
            return Failure.NO_SUCH_PORT
        held = self.connections.get((branch.in_port, branch.wavelength), branch)
        if branch.wavelength >= self._labels[branch.in_port] or held != branch:
            return Failure.BAD_INPUT_LABEL
        converts = HOST_PORT not in (branch.in_port, out_port) and out_label != branch.wavelength
        taken = out_port != HOST_PORT and self._senders.get((out_port, out_label), branch) != branch
        return Failure.BAD_OUTPUT_LABEL if out_label >= self._labels[out_port] or converts or taken else 0

    def _add(self, start: float, branch: Branch) -> float:
        """Plan a new connection's light. Returns the time until the reply."""
        if (branch.in_port, branch.wavelength) in self.connections:
            return 0.0
        self.connections[branch.in_port, branch.wavelength] = self._senders[output(branch)] = branch
        timing, before = self._timing, self._uses.get(_fibre_side(branch))
        light_s, busy_s, extra_s = timing.add, timing.add_ack, 0.0
        if before and start - before.dark < _LINK_DOWN_S:
            if before.branch == branch and before.dark - before.lit < _SETTLE_S:
                extra_s = timing.unsettled
        elif timing.relock:
            light_s, busy_s = self._rng.uniform(*_RELOCK_S), _COLD_ACK_S
        if self._rng.random() < timing.stall:
            extra_s += STALL_S
            silence = start + light_s + extra_s + self._rng.uniform(*_SILENCE_AFTER_S)
            self._gate(silence, branch, False)
            self._gate(silence + _SILENCE_S, branch, True)
        self._uses[_fibre_side(branch)] = _Use(branch, start + light_s + extra_s)
        self._gate(start + light_s + extra_s, branch, True)
        return busy_s + extra_s

    def _delete(self, dark: float, branch: Branch) -> int:
        held = self.connections.get((branch.in_port, branch.wavelength))
        if held is None:
            return Failure.NO_SUCH_CONNECTION
        if output(held) != output(branch):
            return Failure.NO_SUCH_BRANCH
        del self.connections[branch.in_port, branch.wavelength]
        self._senders.pop(output(held), None)
        self._uses[_fibre_side(held)] = self._uses[_fibre_side(held)]._replace(dark=dark)
        # A relock or a stall may have planned changes for later than this.
        self._plan = [
            (time, item)
            for time, item in self._plan
            if not (isinstance(item, Gate) and item.branch == held and time > self._announce_time(dark))
        ]
        self._gate(dark, held, False)
        return 0

    def _gate(self, time: float, branch: Branch, on: bool) -> None:
        due = self._announce_time(time)
        self._schedule(due, Gate(branch, on, due, time - due))

    def _announce_time(self, time: float) -> float:
        # Never before the request is taken up, so that a changing lead cannot reorder two requests' gates.
        return max(time - self.lead_s, self._idle_at)

    def _schedule(self, time: float, item: Gate | Command) -> None:
        insort(self._plan, (time, item), key=itemgetter(0))


def _fibre_side(branch: Branch) -> tuple[bool, int, int]:
    """The wavelength whose history counts: the one out, or for a dropped lightpath the one in."""
    if branch.out_port == HOST_PORT:
        return False, branch.in_port, branch.wavelength
    return True, *output(branch)
