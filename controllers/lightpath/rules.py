"""What a node does with each signal, under each method. From Ohashi's report, section 2.2.

A node first narrows any PROBE to the wavelengths free on its own links. The signal is then one of the
events below, and the table for its method gives the steps. An event with no entry is ignored.
"""

from enum import Enum, auto

from routebed.controllers.lightpath.signals import Method


class Role(Enum):
    SENDER = auto()
    TRANSIT = auto()
    RECEIVER = auto()


class On(Enum):
    REQUEST = auto()  # the sender starts a round
    PROBE = auto()
    EMPTY_PROBE = auto()  # no candidate is left
    RESV = auto()
    CLASH = auto()  # a RESV whose wavelength is taken here
    NACK = auto()
    HELD_NACK = auto()  # it names a wavelength, which is still reserved on part of the route
    ACK = auto()
    RLS = auto()
    REFRESH = auto()


class Do(Enum):
    PASS = auto()  # send the signal on to the next node
    RESERVE = auto()  # take the signal's wavelength here
    CONNECT = auto()  # tell the OXC
    RENEW = auto()  # keep the reservation for another lifetime
    FREE = auto()
    UNDO = auto()  # send an RLS back the way that the signal came
    CHOOSE = auto()  # become a RESV for a random candidate, reserved here; with none, a PROBE or NACK
    TO_NACK = auto()
    TO_ACK = auto()
    TURN = auto()  # become the answer, which goes back to the sender
    ADD_PROBE = auto()  # carry a fresh PROBE
    DROP_PROBE = auto()
    BEGIN = auto()  # the lightpath is set up
    RETRY = auto()  # start the next round, at once or after a pause, or give up


Table = dict[tuple[Role, On], tuple[Do, ...]]
SENDER, TRANSIT, RECEIVER = Role

_COMMON: Table = {
    (SENDER, On.RESV): (Do.RESERVE, Do.CONNECT, Do.BEGIN),  # S2
    (SENDER, On.NACK): (Do.RETRY,),  # S3
    (SENDER, On.CLASH): (Do.UNDO, Do.RETRY),  # S4
    (SENDER, On.ACK): (Do.CONNECT, Do.BEGIN),  # S5
    (SENDER, On.RLS): (Do.FREE,),
    (SENDER, On.REFRESH): (Do.RENEW,),
    (TRANSIT, On.PROBE): (Do.PASS,),  # I1
    (TRANSIT, On.RESV): (Do.RESERVE, Do.PASS, Do.CONNECT),  # I2
    (TRANSIT, On.NACK): (Do.PASS,),  # I3
    (TRANSIT, On.HELD_NACK): (Do.PASS,),  # I3
    (TRANSIT, On.ACK): (Do.PASS, Do.CONNECT),  # I3
    (TRANSIT, On.RLS): (Do.PASS, Do.FREE),  # I4
    (TRANSIT, On.REFRESH): (Do.RENEW, Do.PASS),
    (RECEIVER, On.RESV): (Do.RESERVE, Do.TURN, Do.TO_ACK, Do.PASS, Do.CONNECT),  # R2
    (RECEIVER, On.RLS): (Do.FREE,),
    (RECEIVER, On.REFRESH): (Do.RENEW, Do.TURN, Do.PASS),
}

# In the two classic methods, the node that meets a clash both frees what was reserved and tells the sender.
_REFUSE = (Do.TURN, Do.TO_NACK, Do.DROP_PROBE, Do.PASS)
_CLASSIC: Table = {
    **_COMMON,
    (SENDER, On.HELD_NACK): (Do.RETRY,),
    (TRANSIT, On.CLASH): (Do.UNDO, *_REFUSE),
    (RECEIVER, On.CLASH): (Do.UNDO, *_REFUSE),
}

_ANSWER = (Do.TURN, Do.CHOOSE, Do.ADD_PROBE, Do.PASS, Do.CONNECT)

RULES: dict[Method, Table] = {
    Method.FORWARD: {
        **_CLASSIC,
        (SENDER, On.REQUEST): (Do.ADD_PROBE, Do.CHOOSE, Do.DROP_PROBE, Do.PASS),
    },
    Method.BACKWARD: {
        **_CLASSIC,
        (SENDER, On.REQUEST): (Do.ADD_PROBE, Do.PASS),
        (TRANSIT, On.EMPTY_PROBE): _REFUSE,
        (RECEIVER, On.EMPTY_PROBE): _REFUSE,
        (RECEIVER, On.PROBE): (Do.TURN, Do.CHOOSE, Do.DROP_PROBE, Do.PASS, Do.CONNECT),
    },
    # A failed RESV goes on as a NACK to the far end, which tries at once with the PROBE that rode on it.
    Method.HYBRID: {
        **_COMMON,
        (SENDER, On.REQUEST): (Do.CHOOSE, Do.ADD_PROBE, Do.PASS),  # S1, and the second half of S3 and S4
        (SENDER, On.HELD_NACK): (Do.UNDO, Do.RETRY),  # S4
        (TRANSIT, On.EMPTY_PROBE): (Do.PASS,),  # I1
        (TRANSIT, On.CLASH): (Do.TO_NACK, Do.PASS),  # I2
        (RECEIVER, On.PROBE): _ANSWER,  # R1
        (RECEIVER, On.EMPTY_PROBE): _ANSWER,  # R1
        (RECEIVER, On.NACK): _ANSWER,  # R3
        (RECEIVER, On.HELD_NACK): (Do.UNDO, *_ANSWER),  # R4
        (RECEIVER, On.CLASH): (Do.UNDO, *_ANSWER),  # R2, R4
    },
}
