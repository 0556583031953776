"""Either end of one GSMP connection: framing, the adjacency protocol and its keep-alive.

Commands pass only while the adjacency is established. After each call, write `outgoing()` to the socket.
"""

from math import inf

from routebed.controllers.gmpls import gsmp
from routebed.controllers.gmpls.gsmp import Adjacency, Command, End, Failure, Step
from routebed.controllers.gmpls.wire import DecodeError, pack, router_id

_SILENT_PERIODS = 3.5  # The peer is lost after more than three of its periods.


class Session:
    """One end of a GSMP connection.

    `fresh` tells a switch whether the controller asked it to clear its connections.
    """

    def __init__(
        self, node: int, controller: bool, now: float, period_s: float = 1.0, instance: int = 1
    ) -> None:
        self.fresh = True
        self._controller = controller
        self._period_s = period_s
        self._own = End(pack("BBI", 2, controller, router_id(node)), 1, instance)
        self._peer = End()
        self._peer_period_s = period_s
        # The states SYNSENT, SYNRCVD and ESTAB, named by what the timer sends in each.
        self._state = Step.SYN
        self._next_timer = now
        self._lost_at = inf
        self._may_answer = True
        self._stream = b""
        self._held: list[bytes] = []
        self._out = b""
        self.tick(now)

    @property
    def established(self) -> bool:
        return self._state is Step.ACK

    @property
    def deadline(self) -> float:
        return min(self._next_timer, self._lost_at)

    def outgoing(self) -> bytes:
        """The bytes to write, once."""
        if self._held and self.established:
            self._out += b"".join(self._held)
            self._held.clear()
        data, self._out = self._out, b""
        return data

    def send(self, message: Command) -> None:
        """Queue a request or a reply. It waits for the adjacency."""
        self._held.append(gsmp.encode(message))

    def tick(self, now: float) -> None:
        if now >= self._lost_at:
            self._reset()
        if now >= self._next_timer:
            self._next_timer = now + self._period_s
            self._may_answer = True
            self._say(self._state)

    def receive(self, now: float, chunk: bytes) -> list[Command]:
        """The commands that `chunk` completes. On DecodeError the framing is lost: close the socket."""
        frames, self._stream = gsmp.split(self._stream + chunk)
        commands = []
        for frame in frames:
            try:
                message = gsmp.decode(frame)
            except DecodeError:
                if self.established:
                    self._out += gsmp.refusal(frame, Failure.MALFORMED)
                continue
            if isinstance(message, Adjacency):
                self._negotiate(now, message)
            elif not self.established:
                self._answer()
            else:
                self._note_peer_alive(now)
                if isinstance(message, gsmp.Unsupported):
                    self._out += gsmp.refusal(frame, Failure.NOT_IMPLEMENTED)
                else:
                    commands.append(message)
        return commands

    def _negotiate(self, now: float, message: Adjacency) -> None:
        step, for_us = message.step, message.receiver == self._own
        if step is Step.RSTACK:
            if self._state is not Step.SYN and for_us and message.sender.instance == self._peer.instance:
                self._reset()
        elif step is Step.SYN and message.controller == self._controller:
            return
        elif step is Step.ACK:
            if self._state is Step.SYN or not for_us or message.sender != self._peer:
                self._refuse(message)
                return
            # An established session sends no answer here: the RFC allows one ACK a period, and the timer
            # sends it.
            if not self.established:
                self._enter(Step.ACK, message)
            self._note_peer_alive(now)
        elif self.established:
            self._answer()
        elif step is Step.SYN:
            self._enter(Step.SYNACK, message)
        elif for_us:
            self._enter(Step.ACK, message)
            self._note_peer_alive(now)
        else:
            self._refuse(message)

    def _enter(self, state: Step, message: Adjacency) -> None:
        self._state, self._peer, self._peer_period_s = state, message.sender, message.period_s
        if not self._controller:
            self.fresh = message.fresh
        self._say(state)

    def _note_peer_alive(self, now: float) -> None:
        self._lost_at = now + _SILENT_PERIODS * self._peer_period_s

    def _reset(self) -> None:
        # A controller that was connected still knows its lightpaths, so the switch should keep them.
        if self._controller and self.established:
            self.fresh = False
        self._own = self._own._replace(instance=self._own.instance % 0xFFFFFF + 1)
        self._state, self._peer, self._lost_at = Step.SYN, End(), inf
        self._say(Step.SYN)

    def _answer(self) -> None:
        """Repeat the state's message, but once a period, so that two ends cannot keep each other busy."""
        if self._may_answer:
            self._may_answer = False
            self._say(self._state)

    def _refuse(self, message: Adjacency) -> None:
        self._out += gsmp.encode(Adjacency(Step.RSTACK, message.receiver, message.sender, self._period_s))

    def _say(self, step: Step) -> None:
        message = Adjacency(step, self._own, self._peer, self._period_s, self._controller, self.fresh)
        self._out += gsmp.encode(message)
