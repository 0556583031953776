"""One end of a link under LMP (RFC 4204).

Config opens the control channel and Hellos keep it. Each end then verifies its own sending fibre with Test
messages, and compares ports and wavelengths in a LinkSummary. One request is open at a time, and is repeated
until it is answered or the neighbour is lost. A failed step is tried again after a pause.

The control channel, the link and the fibre all have the port's number as their id. Message and verify ids
begin with it too, so that the ends of parallel links can each be given every datagram.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import inf, isclose
from typing import NamedTuple

from routebed.controllers.gmpls.lmp_codec import Kind, Message, Object, build, decode, encode
from routebed.controllers.gmpls.wire import (
    BYTES_PER_SECOND,
    LAMBDA_ENCODING,
    LAMBDA_SWITCHING,
    DecodeError,
    Hop,
    node_of,
    router_id,
)

PORT = 701

_RESEND_S, _LONGEST_RESEND_S, _PAUSE_S = 0.5, 2.0, 1.0
_TESTS_PER_HELLO = 3
_ALL_PORTS, _TEST_AS_PAYLOAD, _CAN_VERIFY, _IS_PORT, _REFUSED = 0x3, 0x8000, 0x2, 0x1, 0x1
_PORT_IDS = Object.LOCAL_CCID, Object.LOCAL_LINK, Object.LOCAL_INTERFACE
"""A message that names its sender's port begins with one of these."""
_ANSWERS = {
    Kind.CONFIG_ACK: Kind.CONFIG,
    Kind.CONFIG_NACK: Kind.CONFIG,
    Kind.BEGIN_VERIFY_ACK: Kind.BEGIN_VERIFY,
    Kind.END_VERIFY_ACK: Kind.END_VERIFY,
    Kind.LINK_SUMMARY_ACK: Kind.LINK_SUMMARY,
    Kind.LINK_SUMMARY_NACK: Kind.LINK_SUMMARY,
}


class Send(NamedTuple):
    """A datagram for the neighbour. Only Test messages go `on_fibre`; the rest use the control network."""

    data: bytes
    on_fibre: bool = False


class Lmp:
    """LMP for one port.

    `alive` means that Hellos pass both ways, and `up` that the fibre is verified and agreed too. While the
    link is not up, `problem` says why. The Test messages are left out unless it `verifies`.
    """

    def __init__(
        self,
        node: int,
        port: int,
        wavelengths: int,
        now: float,
        hello_s: float = 0.15,
        dead_s: float = 0.5,
        remote_port: int | None = None,
        verifies: bool = True,
    ) -> None:
        self.alive = self.up = False
        self.neighbour: Hop | None = None
        self.problem: str | None = None
        self._node, self._port, self._wavelengths = node, port, wavelengths
        self._remote_port, self._verifies = remote_port, verifies
        hello_ms = min(max(round(hello_s * 1000), 1), 0xFFFE)
        self._intervals_ms = hello_ms, min(max(round(dead_s * 1000), hello_ms + 1), 0xFFFF)
        self._count = 0
        self._timers: dict[Callable[[float], None], float] = {self._configure: now}
        self._out: list[Send] = []
        self._request: Message | None = None
        self._resend_s = _RESEND_S
        self._config_id = self._sent = self._received = 0
        self._testing: int | None = None  # The verify id of the Tests being sent.
        self._verified = False
        self._listening = 0, 0  # The neighbour's last BeginVerify, and the verify id that it was given.
        self.deadline = now

    def tick(self, now: float) -> list[Send]:
        timers = self._timers
        while timers and timers[action := min(timers, key=timers.__getitem__)] <= now:
            del timers[action]
            action(now)
        return self._flush()

    def receive(self, now: float, data: bytes, on_fibre: bool = False) -> list[Send]:
        """Take a datagram. One that is unreadable, stale or meant for another link is ignored."""
        with suppress(DecodeError):
            message = decode(data)
            if on_fibre != (message.kind is Kind.TEST) or not self._is_ours(message):
                return []
            if message.kind in _ANSWERS:
                self._on_answer(now, message)
            elif message.kind is Kind.CONFIG:
                self._on_config(now, message)
            elif self.neighbour and message.kind is Kind.HELLO:
                self._on_hello(now, *message.objects[Object.HELLO])
            elif self.neighbour:
                self._on_request(now, message, self.neighbour)
        return self._flush()

    def on_light(self, now: float, is_lit: bool) -> list[Send]:
        """The port has lost the fibre's light, or has found it again. Neither waits for a timer."""
        if self.alive != is_lit:
            self._lose(now)
            self.problem = None if is_lit else "no light"
        return self._flush()

    def _is_ours(self, message: Message) -> bool:
        expected = self.neighbour.port if self.neighbour else self._remote_port
        if message.kind is Kind.LINK_SUMMARY:
            return bool(message.objects[Object.TE_LINK][1] == expected)
        first, fields = next(iter(message.objects.items()))
        return expected is None or first not in _PORT_IDS or fields[0] == expected

    # The control channel

    def _close(self) -> None:
        self.alive = self.up = False
        self.neighbour = self._request = self._testing = None
        self._config_id, self._listening = 0, (0, 0)
        self._timers.clear()

    def _configure(self, now: float) -> None:
        self._ask(now, Kind.CONFIG, self._port, self._new_id(), router_id(self._node), self._intervals_ms)

    def _on_config(self, now: float, message: Message) -> None:
        number, router = message.number(Object.MESSAGE_ID), message.number(Object.LOCAL_NODE)
        if self._request and self._request.kind is Kind.CONFIG and router < router_id(self._node):
            # Both ends sent a Config. The end with the lower router id answers, and that is the neighbour.
            return
        reply = self._port, router_id(self._node), message.number(Object.LOCAL_CCID), number, router
        hello_ms, dead_ms = message.objects[Object.CONFIG]
        if not 0 < hello_ms < dead_ms:
            self._say(Kind.CONFIG_NACK, *reply, self._intervals_ms)
            return
        self._say(Kind.CONFIG_ACK, *reply)
        if self.neighbour is None or number > self._config_id:
            self._intervals_ms = hello_ms, dead_ms
            self._open(now, message)
            self._config_id = number

    def _open(self, now: float, message: Message) -> None:
        self._close()
        self.neighbour = Hop(node_of(message.number(Object.LOCAL_NODE)), message.number(Object.LOCAL_CCID))
        self._sent, self._received = 1, 0
        self._timers[self._lose] = now + self._dead_s
        self._hello(now)

    def _hello(self, now: float) -> None:
        self._say(Kind.HELLO, self._port, (self._sent, self._received))
        self._timers[self._hello] = now + self._intervals_ms[0] / 1000

    def _on_hello(self, now: float, sent: int, received: int) -> None:
        # A Hello from the past, or one that echoes a number not yet sent, is from an earlier channel.
        if _precedes(sent, self._received) or _precedes(self._sent, received):
            return
        self._received = sent
        if received == self._sent:
            self._sent = self._sent + 1 if self._sent < 2**32 - 1 else 2
        self._timers[self._lose] = now + self._dead_s
        if not self.alive:
            self.alive, self.problem = True, None
            self._verify(now)

    def _lose(self, now: float) -> None:
        self._close()
        self.problem = f"no Hello from the neighbour for {self._intervals_ms[1]} ms"
        self._configure(now)

    # Verifying and agreeing the link

    def _verify(self, now: float) -> None:
        if not self._verifies:
            self._summarise(now)
            return
        fields = _ALL_PORTS, self._test_ms, 1, LAMBDA_ENCODING, _TEST_AS_PAYLOAD, BYTES_PER_SECOND, 0
        self._ask(now, Kind.BEGIN_VERIFY, self._port, self._new_id(), fields)

    def _summarise(self, now: float) -> None:
        assert self.neighbour
        ports = self._port, self.neighbour.port
        rates = BYTES_PER_SECOND, BYTES_PER_SECOND * self._wavelengths
        fibre = _IS_PORT, *ports, 1, 12, LAMBDA_SWITCHING, LAMBDA_ENCODING, *rates
        self._ask(now, Kind.LINK_SUMMARY, self._new_id(), (_CAN_VERIFY, *ports), fibre)

    def _test(self, now: float) -> None:
        if self._testing is not None:
            self._say(Kind.TEST, self._port, self._testing)
            self._timers[self._test] = now + self._test_ms / 1000

    def _end_tests(self, now: float, verified: bool = False) -> None:
        if self._testing is not None:
            self._ask(now, Kind.END_VERIFY, self._new_id(), self._testing)
            self._testing, self._verified = None, verified
            self._timers.pop(self._end_tests, None)

    def _report_darkness(self, now: float) -> None:
        self._say(Kind.TEST_STATUS_FAILURE, self._new_id(), self._listening[1])

    def _on_answer(self, now: float, message: Message) -> None:
        kind, request = message.kind, self._request
        if not request or request.kind is not _ANSWERS[kind]:
            return
        if message.number(Object.ACK) != request.number(Object.MESSAGE_ID):
            return
        self._request = None
        self._timers.pop(self._resend, None)
        if kind is Kind.CONFIG_ACK:
            self._open(now, message)
        elif kind is Kind.CONFIG_NACK:
            hello_ms, dead_ms = message.objects[Object.CONFIG]
            if 0 < hello_ms < dead_ms:
                self._intervals_ms = hello_ms, dead_ms
            self._retry(now, self._configure, "the neighbour refused the Hello intervals")
        elif kind is Kind.BEGIN_VERIFY_ACK:
            self._testing = message.number(Object.VERIFY_ID)
            # The neighbour reports a dark fibre, but that report may be lost.
            self._timers[self._end_tests] = now + 2 * self._dead_s
            self._test(now)
        elif kind is Kind.END_VERIFY_ACK and self._verified and self.neighbour:
            self._summarise(now)
        elif kind is Kind.END_VERIFY_ACK:
            self._retry(now, self._verify, "no Test message crossed the fibre")
        elif kind is Kind.LINK_SUMMARY_ACK:
            self.up, self.problem = True, None
        else:
            self._retry(now, self._verify, "the two ends disagree on ports or on the number of wavelengths")

    def _on_request(self, now: float, message: Message, neighbour: Hop) -> None:
        kind, objects = message.kind, message.objects
        number = message.number(Object.MESSAGE_ID) if Object.MESSAGE_ID in objects else 0
        verify_id = message.number(Object.VERIFY_ID) if Object.VERIFY_ID in objects else None
        if kind is Kind.BEGIN_VERIFY:
            if number != self._listening[0]:
                self._listening = number, self._new_id()
                self._timers[self._report_darkness] = now + self._dead_s
            self._say(
                Kind.BEGIN_VERIFY_ACK, number, (self._intervals_ms[1], _TEST_AS_PAYLOAD), self._listening[1]
            )
        elif kind is Kind.TEST and verify_id == self._listening[1]:
            # Tests go on until one is answered, so this needs no timer of its own.
            self._timers.pop(self._report_darkness, None)
            self._say(
                Kind.TEST_STATUS_SUCCESS, self._port, self._new_id(), self._port, neighbour.port, verify_id
            )
        elif kind in (Kind.TEST_STATUS_SUCCESS, Kind.TEST_STATUS_FAILURE) and verify_id is not None:
            if verify_id == self._testing:
                self._say(Kind.TEST_STATUS_ACK, number, verify_id)
                self._end_tests(now, verified=kind is Kind.TEST_STATUS_SUCCESS)
        elif kind is Kind.END_VERIFY and verify_id is not None:
            self._say(Kind.END_VERIFY_ACK, number, verify_id)
        elif kind is Kind.LINK_SUMMARY:
            _, remote, local, *_, rate = objects[Object.DATA_LINK]
            same_size = isclose(rate, BYTES_PER_SECOND * self._wavelengths, rel_tol=1e-6)
            if same_size and (local, remote) == (self._port, neighbour.port):
                self._say(Kind.LINK_SUMMARY_ACK, number)
            else:
                self._say(Kind.LINK_SUMMARY_NACK, number, _REFUSED)

    # Sending

    @property
    def _dead_s(self) -> float:
        return self._intervals_ms[1] / 1000

    @property
    def _test_ms(self) -> int:
        return max(self._intervals_ms[0] // _TESTS_PER_HELLO, 1)

    def _new_id(self) -> int:
        self._count += 1
        return ((self._port << 20) + self._count) % 2**32

    def _retry(self, now: float, action: Callable[[float], None], problem: str) -> None:
        self.problem = problem
        self._timers[action] = now + _PAUSE_S

    def _ask(self, now: float, kind: Kind, *values: int | tuple[float, ...]) -> None:
        self._request, self._resend_s = build(kind, *values), _RESEND_S
        self._resend(now)

    def _resend(self, now: float) -> None:
        if self._request:
            self._out.append(Send(encode(self._request)))
            self._timers[self._resend] = now + self._resend_s
            self._resend_s = min(2 * self._resend_s, _LONGEST_RESEND_S)

    def _say(self, kind: Kind, *values: int | tuple[float, ...]) -> None:
        self._out.append(_datagram(kind, *values))

    def _flush(self) -> list[Send]:
        self.deadline = min(self._timers.values()) if self._timers else inf
        out, self._out = self._out, []
        return out


@lru_cache(maxsize=1024)
def _datagram(kind: Kind, *values: int | tuple[float, ...]) -> Send:
    """The links of a network count their Hellos in step, so most datagrams have been written before."""
    return Send(encode(build(kind, *values)), kind is Kind.TEST)


def _precedes(a: int, b: int) -> bool:
    """Order on sequence numbers that wrap."""
    return (a - b) % 2**32 >= 2**31
