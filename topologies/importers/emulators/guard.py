"""Keeps a script that is run only to be read from changing the machine.

It guards against accidents, such as `mn -c` or a log that is opened for writing, and not against malice.
"""

import builtins
import io
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_CHANGES = ("remove", "unlink", "rename", "replace", "mkdir", "makedirs", "rmdir", "chmod", "kill", "killpg")
_EVENTS = (
    "socket.connect",
    "socket.bind",
    "socket.sendto",
    "os.exec",
    "os.fork",
    "os.spawn",
    "os.posix_spawn",
)


def hold_back(skipped: Callable[[str], None]) -> None:
    """From now on this process starts no program and writes no file. `skipped` hears of each attempt."""
    real_open, start = io.open, subprocess.Popen.__init__
    nothing = shutil.which("true", path=os.defpath)

    def skip(name: str) -> Callable[..., int]:
        def call(*arguments: Any, **_: Any) -> int:
            skipped(" ".join([name, *map(str, arguments[:1])]).strip())
            return 0

        return call

    def open_for_reading(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        if not isinstance(file, int) and set(mode) & set("wax+"):
            skipped(f"writing {file}")
            file, mode = os.devnull, mode.replace("x", "w")
        return real_open(file, mode, *arguments, **options)

    def start_nothing(process: Any, args: Any, *_: Any, **options: Any) -> None:
        skipped(args if isinstance(args, str) else " ".join(map(str, args)))
        streams = ("stdin", "stdout", "stderr", "text", "universal_newlines", "encoding")
        start(process, [str(nothing)], **{key: options[key] for key in streams if key in options})

    def refuse_the_rest(event: str, arguments: tuple[Any, ...]) -> None:
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if event in _EVENTS or (writes and arguments[0] != os.devnull and not isinstance(arguments[0], int)):
            raise PermissionError(f"{event} is not allowed while a script is read")

    replacements: list[tuple[object, str, object]] = [
        (builtins, "open", open_for_reading),
        (io, "open", open_for_reading),
        (subprocess.Popen, "__init__", start_nothing),
        (shutil, "rmtree", skip("rmtree")),
        (os, "system", skip("")),
        *((os, name, skip(name)) for name in _CHANGES),
    ]
    for owner, name, replacement in replacements:
        setattr(owner, name, replacement)
    sys.addaudithook(refuse_the_rest)
