"""Ends a hook of a user's algorithm or policy that does not return.

A thread looks at the running thread's stack once a second, so a hook that does return pays nothing.
"""

from __future__ import annotations

import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from types import FrameType
from typing import Any

from routebed.basics.errors import RunError
from routebed.controllers.failure import HOOK_CALLERS
from routebed.controllers.registry import Spec

_LOOK_EVERY_S = 1.0


class _Interrupt(BaseException):
    """Raised inside the hook. It is no Exception, so that the hook's own handlers let it pass."""


def _running_hook(innermost: FrameType, noun: str) -> FrameType | None:
    """The frame of the user's code that a runtime has called, if there is one on this stack."""
    stack = [frame for frame, _ in traceback.walk_stack(innermost)][::-1]
    called = False
    for caller, frame in pairwise(stack):
        called |= HOOK_CALLERS.get(str(caller.f_globals.get("__name__"))) == noun
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if called and package != "routebed" and package not in sys.stdlib_module_names:
            return frame
    return None


class _Watchdog(threading.Thread):
    """Watches the thread that makes it."""

    def __init__(self, limit_s: float, noun: str) -> None:
        super().__init__(daemon=True)
        self._limit_s, self._noun = limit_s, noun
        self._watched = threading.get_ident()
        self.on_main_thread = threading.current_thread() is threading.main_thread()
        self.done = threading.Event()
        self.complaint = ""

    def run(self) -> None:
        # Looks are counted in place of the time, so that a process which was suspended is not blamed.
        watched, looks = None, 0
        while not self.done.wait(_LOOK_EVERY_S):
            looks += 1
            innermost = sys._current_frames()[self._watched]
            if (hook := _running_hook(innermost, self._noun)) is None:
                continue  # A hook that yields without end is off the stack while an action is carried out.
            if hook is not watched:
                watched, looks = hook, 0
            elif looks * _LOOK_EVERY_S >= self._limit_s:
                self._interrupt(hook)

    def _interrupt(self, hook: FrameType) -> None:
        code = hook.f_code
        self.complaint = (
            f"the {self._noun}'s {code.co_name} has not returned in {self._limit_s:g} s, and is at"
            f" line {hook.f_lineno} of {code.co_filename}. A hook must return: to act again later,"
            " yield SetTimer. If it needs this long, raise `hook_limit_s` in its class"
        )
        if self.on_main_thread:  # Only a signal also ends a sleep, and only the main thread can take one.
            signal.pthread_kill(self._watched, signal.SIGUSR2)
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._watched), ctypes.py_object(_Interrupt)
            )


def _raise_interrupt(*_: object) -> None:
    raise _Interrupt


@contextmanager
def watch_hooks(spec: Spec[Any]) -> Iterator[None]:
    """Raise RunError if a hook that this thread calls runs past its class's `hook_limit_s`."""
    if spec.name in spec.built_in:
        yield
        return
    watchdog = _Watchdog(spec.load().hook_limit_s, spec.noun)
    if watchdog.on_main_thread:
        before = signal.signal(signal.SIGUSR2, _raise_interrupt)
    watchdog.start()
    try:
        yield
    except _Interrupt:
        if not watchdog.complaint:  # An algorithm and a policy can be watched at once.
            raise
        raise RunError(watchdog.complaint) from None
    finally:
        watchdog.done.set()
        watchdog.join()
        if watchdog.on_main_thread:
            signal.signal(signal.SIGUSR2, before)
