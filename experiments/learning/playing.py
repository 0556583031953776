"""Starts an episode on each kind of engine. Virtual time waits for the agent, and Mininet does not."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from math import inf
from multiprocessing.connection import Connection
from pathlib import Path

from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.learning.actions import ActionSpace
from routebed.experiments.learning.stepping import Episode, Outcome, Stepper
from routebed.testbed.flow.engine import FlowEngine
from routebed.testbed.scenario import EngineName
from routebed.testbed.sim.simulator import Simulator

Play = Callable[[Array | None], Outcome]
"""Carries out an action, and returns at the end of the step. The first call has no action."""


@contextmanager
def start_episode(engine: EngineName, episode: Episode, actions: ActionSpace, history: int) -> Iterator[Play]:
    if engine == "mininet":
        with _emulate(episode, actions, history) as play:
            yield play
        return
    with (FlowEngine if engine == "flow" else Simulator).start(episode.scenario, Path()) as running:
        yield partial(_play_at_once, Stepper(running, episode, actions, history, running.is_fluid))


def _play_at_once(stepper: Stepper, action: Array | None) -> Outcome:
    if action is not None:
        stepper.steer(action)
    stepper.run_step()
    return Outcome(list(stepper.readings))


@contextmanager
def _emulate(episode: Episode, actions: ActionSpace, history: int) -> Iterator[Play]:
    from routebed.testbed.mininet import doctor
    from routebed.testbed.mininet.sandbox.launch import Sandbox

    def play(action: Array | None) -> Outcome:
        if action is not None:
            with suppress(ConnectionError):  # The missing answer will say why.
                sandbox.channel.send(action)
        outcome: Outcome = sandbox.await_result()
        return outcome

    doctor.prepare(episode.scenario)
    with Sandbox(partial(_serve, episode, actions, history)) as sandbox:
        yield play


def _serve(episode: Episode, actions: ActionSpace, history: int, channel: Connection) -> Outcome:
    """In the sandbox: run the steps by the clock, and answer an action at the end of the step that it meets.

    If the episode ends first, the next action gets its last step, and changes nothing.
    """
    from routebed.testbed.mininet.emulator import Emulator
    from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER

    acted_s = 0.0  # when the action that awaits its answer came into force, or infinity

    def take_action(now: float) -> None:
        nonlocal acted_s
        stepper.steer(channel.recv())
        acted_s = emulator.now()

    with Emulator.start(episode.scenario, RUN_FOLDER) as emulator:
        stepper = Stepper(emulator, episode, actions, history)
        emulator.loop.watch(channel, take_action)
        seen_s = acted_s = emulator.origin_s
        for step in range(episode.steps + 1):
            stepper.run_step()
            if acted_s < inf or step == episode.steps:
                delay_s = min(acted_s, emulator.now()) - seen_s
                outcome = Outcome(list(stepper.readings), delay_s, tuple(emulator.judge()))
                if step < episode.steps:
                    channel.send(("result", outcome))
                seen_s, acted_s = emulator.origin_s + stepper.readings[-1].sample.time_s, inf
    return outcome
