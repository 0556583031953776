"""Mininet's nodes, with a shell that no command or output can break.

Mininet's shell holds the node's namespace, so `exit` takes the node with it, and it marks the end of a
command with a byte that output can contain. Here an idle process holds the namespace, and the shell starts
on first use.
"""

from __future__ import annotations

import codecs
import os
import pty
import re
import secrets
import select
import shlex
import termios
from collections.abc import Callable
from subprocess import PIPE
from typing import Any, NoReturn

from mininet import node

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER

# It has a name of its own, so that a user's `killall sh` passes it by.
_HOLDER = "printf namespace >/proc/$$/comm; echo; read end"
_END = f"\x7f{secrets.token_hex(8)}"
_ENDING = re.compile(rf"{_END}(\d*),(\d*);")
"""The mark after each command: its number, and the id of the last job started in the background."""
_ERASE_LINE = "\x15"
_PATIENCE_MS = 200


def not_offered(what: str, remedy: str) -> Callable[..., NoReturn]:
    """A stand-in for a method of Mininet's that cannot act here."""

    def refuse(*_: object, **__: object) -> NoReturn:
        raise InputError(f"{what} is not offered on a running network; {remedy}")

    return refuse


def _stop_echo(terminal: int) -> None:
    modes = termios.tcgetattr(terminal)
    modes[3] &= ~termios.ECHO
    termios.tcsetattr(terminal, termios.TCSANOW, modes)


class OwnShell(node.Node):  # type: ignore[misc]
    """`keyboard=False` gives a command no input, where it would otherwise wait for a user's."""

    stdin: Any
    lastCmd: str | None
    stop = terminate = deleteIntfs = not_offered("removing a node", "take its links down")

    def startShell(self, mnopts: str | None = None) -> None:
        self.shell = self._popen(["mnexec", "-cdn", "sh", "-c", _HOLDER], stdin=PIPE, stdout=PIPE, bufsize=0)
        with self.shell.stdout as ready:
            if not ready.readline():
                raise RunError(f"no namespace could be made for {self.name}")
        self.pid, self._bash, self._number = self.shell.pid, None, 0

    def _start_bash(self) -> None:
        if self.stdin:
            self.stdin.close()
        ours, theirs = pty.openpty()
        _stop_echo(theirs)
        command = [
            "mnexec",
            "-cda",
            str(self.pid),
            "bash",
            "--norc",
            "--noediting",
            "-is",
            f"mininet:{self.name}",
        ]
        self._bash = self._popen(
            command, stdin=theirs, stdout=theirs, stderr=theirs, env=os.environ | {"PS1": ""}
        )
        os.close(theirs)
        self.stdin = self.stdout = os.fdopen(ours, "rb", buffering=0)
        self.pollOut = select.poll()
        self.pollOut.register(ours, select.POLLIN)
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        # The mark goes to a descriptor of its own, so that it arrives even after `exec >file`.
        mark = shlex.quote(f'PS1=; printf "\\177{_END[1:]}%s,%s;" "$_number" "$!" >&99')
        self.write(
            f"unset HISTFILE; _number={self._number}; set +m; exec 99>&1; readonly PROMPT_COMMAND={mark}\n"
        )
        self.readbuf, self.waiting = "", True
        self.waitOutput()

    def sendCmd(self, *args: Any, keyboard: bool = False, **_: Any) -> None:
        if self.waiting:
            raise InputError(f"{self.name} is still running `{self.lastCmd}`; wait for it, or call sendInt()")
        if not self._bash or self._bash.poll() is not None:
            self._start_bash()
        words = args[0] if len(args) == 1 and isinstance(args[0], list) else args
        self.lastCmd = " ".join(map(str, words))
        # Read from a file, a command with an open quote or bracket is an error; typed, the shell would wait.
        script = RUN_FOLDER / f"{self.name}.command"
        script.write_text(self.lastCmd + "\n", errors="surrogateescape")
        # Keys that the last command did not read have reached the shell. The number tells their marks apart.
        self._number += 1
        _stop_echo(self.stdin.fileno())
        run = f"stty echo; . {script}" if keyboard else f". {script} </dev/null"
        self.write(f"{_ERASE_LINE}_number={self._number}; {run}\n")
        self.lastPid, self.waiting = None, True

    def monitor(self, timeoutms: int | None = None, findPid: bool = True) -> str:
        """The output that has come. `waiting` turns false when the command, or the shell, has ended."""
        assert self._bash
        # A background job can keep the terminal open after the shell has gone, so look at the shell too.
        if self.pollOut.poll(_PATIENCE_MS if timeoutms is None else timeoutms):
            try:
                self.readbuf += self._decoder.decode(os.read(self.stdout.fileno(), 65536))
            except OSError:
                self._bash.kill()
                self._bash.wait()
                self.waiting = False
        elif self._bash.poll() is not None:
            self.waiting = False
        for number, job in _ENDING.findall(self.readbuf):
            if number == str(self._number):
                self.lastPid, self.waiting = int(job or 0) or None, False
        text = _ENDING.sub("", self.readbuf)
        # What may be the start of the mark waits for the next read.
        cut = text.rfind(_END[0])
        held = self.waiting and cut >= 0 and _END.startswith(text[cut : cut + len(_END)])
        self.readbuf = text[cut:] if held else ""
        return text[:cut] if held else text


class Host(OwnShell, node.Host):  # type: ignore[misc]
    pass
