"""Mininet's command loop, made to outlast any command and to read scripts."""

from __future__ import annotations

import contextlib
import io
import os
import re
import select
import shlex
import shutil
import subprocess
import sys
import termios
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mininet import log
from mininet.cli import CLI

from routebed.basics.errors import InputError, RunError
from routebed.basics.text import decode_text, read_bytes
from routebed.testbed.mininet.network.shells import Host
from routebed.testbed.mininet.prompt import display

_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\\.|(?<=\S)#|[^#])*""")
_MAX_NESTING = 20
_KEY_POLL_MS = 20


@contextlib.contextmanager
def _keys_one_by_one() -> Iterator[None]:
    usual, modes = termios.tcgetattr(0), termios.tcgetattr(0)
    modes[3] &= ~(termios.ICANON | termios.ECHO)  # The node's own terminal echoes them.
    modes[6][termios.VMIN], modes[6][termios.VTIME] = 1, 0
    termios.tcsetattr(0, termios.TCSANOW, modes)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSANOW, usual)


class CommandLoop(CLI):  # type: ignore[misc]
    """Making one runs it until `exit` or the end of the input. `status` is then the exit status.

    A command reports a mistake by raising InputError or RunError.
    """

    identchars = CLI.identchars + "-."

    def __init__(self, net: Any) -> None:
        self.status = 0
        self._nesting = 0
        for stream in sys.stdin, sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        log.setLogLevel("output")
        for handler in log.lg.handlers:
            handler.setStream(sys.stdout)
        display.relay_to(node for node in net.values() if node.pid)
        super().__init__(net)

    def check(self) -> None:
        """Before each command: raise RunError, once, for each part of the network that has died."""

    def review(self, line: str) -> None:
        """After each command: warn of what it has hidden or spoilt."""

    def precmd(self, line: str) -> str:
        before = _BEFORE_COMMENT.match(line)
        return before[0] if before else line

    def onecmd(self, line: str) -> Any:
        if not line.strip():
            return None
        if (self._nesting or not self.isatty()) and line != "EOF":
            print(line, flush=True)  # as a terminal would echo it
        self._report(self.check)
        try:
            return self._report(lambda: super(CommandLoop, self).onecmd(line))
        finally:
            self._report(lambda: self.review(line))

    def _report(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except BrokenPipeError:
            return "nobody reads the output any more"
        except (Exception, SystemExit) as error:
            expected = isinstance(error, InputError | RunError)
            print(f"*** {error if expected else repr(error)}", file=sys.stderr)
            # A slip at the keyboard is no reason to fail, but one in a script is.
            if isinstance(error, RunError) or not self.isatty():
                self.status = self.status or (1 if isinstance(error, RunError) else 2)
        finally:
            with contextlib.suppress(BrokenPipeError):
                sys.stdout.flush()

    def words(self, line: str) -> list[str]:
        try:
            return shlex.split(line)
        except ValueError as error:
            raise InputError(f"{line}: {str(error).lower()}; close it") from None

    def show(self, text: str) -> None:
        print(text, end="", flush=True)

    def default(self, line: str) -> None:
        """Run a command on a node, with each host's name replaced by its address."""
        name, command, _ = self.parseline(line)
        if name not in self.mn:
            raise InputError(f"there is no command or node {name or line!r}; `help` and `nodes` list them")
        if not command:
            raise InputError(f"give {name} a command, like `{name} ip address`")
        hosts = {host.name: host for host in self.mn.hosts if isinstance(host, Host) and host.intfs}
        words = [(word in hosts and hosts[word].intf().updateIP()) or word for word in command.split(" ")]
        node = self.mn[name]
        node.sendCmd(" ".join(words), keyboard=self.isatty())
        self.waitForNode(node)

    def waitForNode(self, node: Any) -> None:
        """Show a command's output, and pass it the user's keys. It never gets the rest of a script."""
        with _keys_one_by_one() if (typed := self.isatty()) else contextlib.nullcontext():
            while node.waiting:
                try:
                    if typed and select.select([0], [], [], 0)[0]:
                        os.write(node.stdin.fileno(), os.read(0, 1024))
                    output = node.monitor(_KEY_POLL_MS)
                    self.show(output if typed else output.replace("\r", ""))
                except KeyboardInterrupt:
                    node.sendInt()

    def do_sh(self, line: str) -> None:
        """Run a command in the sandbox, outside any node.
        Usage: sh ip link"""
        subprocess.call(line, shell=True, stdin=None if self.isatty() else subprocess.DEVNULL)

    def do_source(self, line: str) -> Any:
        """Run the commands in a file, as if they were piped in.
        Usage: source FILE"""
        if len(words := self.words(line)) != 1:
            raise InputError("write it like `source FILE`")
        if self._nesting >= _MAX_NESTING:
            raise InputError(f"{words[0]}: files source each other {_MAX_NESTING} deep; break the circle")
        path = Path(words[0]).expanduser()
        self._nesting += 1
        try:
            lines = decode_text(read_bytes(path), path).split("\n")
            return next(filter(None, (self.onecmd(self.precmd(each)) for each in lines)), None)
        finally:
            self._nesting -= 1

    def do_py(self, line: str) -> None:
        """Evaluate a Python expression, in which `net` and the nodes' names stand for Mininet's objects.
        Usage: py h1.IP()"""
        self._run_python(super().do_py, line)

    def do_px(self, line: str) -> None:
        """Run a Python statement, as `py` does an expression.
        Usage: px print(h1.IP())"""
        self._run_python(super().do_px, line)

    def _run_python(self, run: Callable[[str], None], line: str) -> None:
        # `exit()` would close the prompt's own input, and `input()` would take a script's next command.
        ours, sys.stdin = sys.stdin, io.StringIO()
        try:
            run(line)
        finally:
            sys.stdin = ours

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """Open a terminal window on each of these nodes.
        Usage: xterm h1 [h2 ...]"""
        program, title = ("xterm", "-title") if term == "xterm" else ("gnome-terminal", "--title")
        if not (names := self.words(line)):
            raise InputError(f"name a node, like `{term} {self.mn.hosts[0]}`")
        for name in names:
            self._open_window(name, [program, title, name, "-e", "bash"])

    def do_x(self, line: str) -> None:
        """Start a program with a window on a node.
        Usage: x h1 wireshark"""
        if len(words := self.words(line)) < 2:
            raise InputError("write it like `x h1 wireshark`; every node can reach the display as it is")
        self._open_window(words[0], words[1:])

    def _open_window(self, name: str, command: list[str]) -> None:
        if name not in self.mn:
            raise InputError(f"there is no node {name!r}; `nodes` lists them")
        if not os.environ.get("DISPLAY"):
            raise InputError("there is no DISPLAY; log in with `ssh -X`, and keep it with `sudo -E`")
        if not shutil.which(command[0]):
            raise InputError(f"{command[0]} is not installed; install it")
        self.mn.terms.append(self.mn[name].popen(command, stdin=subprocess.DEVNULL, stdout=None, stderr=None))
