"""Ryu's own Python environment, which is made on first use.

Ryu builds only with an old setuptools, and its packages must not displace ours.
"""

import fcntl
import hashlib
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox.libraries import cache_home

VERSION = "4.34"
_PINS = Path(__file__).with_name("pins.txt")
_PATIENCE_S = 600


def folder() -> Path:
    """It is named after the pins and the interpreter, so a change of either makes a new one."""
    key = hashlib.sha256(_PINS.read_bytes() + f"{sys.base_prefix} {sys.version_info[:2]}".encode())
    return Path(cache_home(), "routebed", f"ryu-{VERSION}-{key.hexdigest()[:8]}").absolute()


def interpreter() -> Path | None:
    """The Python that has Ryu, if the environment is whole."""
    python = folder() / "bin/python"
    return python if (folder() / "complete").exists() and python.exists() else None


def install() -> None:
    """Make the environment unless it is there. It needs a package index, so call it outside a sandbox."""
    if interpreter():
        return
    try:
        folder().parent.mkdir(parents=True, exist_ok=True)
        with (folder().parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not interpreter():
                print(f"routebed: installing Ryu {VERSION} in {folder()}, once", file=sys.stderr)
                _build()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"Ryu could not be installed: {error}") from None


@cache
def provide() -> str | None:
    """Install Ryu if need be. Where that fails, give the note that os-ken stands in."""
    try:
        install()
    except RunError as error:
        return (
            f"{error}. os-ken stands in, and lacks REST, the sample apps and green threads."
            " With a network, run `sudo routebed doctor --install-ryu`"
        )
    return None


def _build() -> None:
    python = str(folder() / "bin/python")
    pip = [python, "-I", "-m", "pip", "install", "--no-deps", "--retries=1", "--disable-pip-version-check"]
    lines = "\n".join(line for line in _PINS.read_text().splitlines() if not line.startswith("#"))
    tools, packages = (group.split() for group in lines.split("\n\n"))
    try:
        _step([sys.executable, "-I", "-m", "venv", "--clear", str(folder())])
        _step([*pip, *tools])
        _step([*pip, "--no-build-isolation", *packages])
    except BaseException:
        shutil.rmtree(folder(), ignore_errors=True)
        raise
    (folder() / "complete").touch()


def _step(command: list[str]) -> None:
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_PATIENCE_S,
    )
    if done.returncode:
        said = (done.stderr.strip() or done.stdout.strip() or "no reason was given").splitlines()
        if "No matching distribution" in said[-1]:
            said.append(f"there is no network, or no package index has {said[-1].split()[-1]}")
        elif "ensurepip" in done.stdout + done.stderr:
            said.append("this Python cannot make environments; install python3-venv")
        raise RunError(f"Ryu could not be installed: {said[-1].strip().rstrip('.')}")
