"""Finds the system's programs, and tries them where they can do no harm."""

import os
import re
import shutil
import subprocess
from functools import cache

from routebed.testbed.mininet.sandbox.mounts import PRIVATE_FOLDER

SANDBOX = ("--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")
"""The options of `unshare` that make a sandbox."""
Version = tuple[int, ...]


def search_path() -> str:
    """PATH with the system folders, which a plain user's or a container's often lacks."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def system_program(name: str) -> str:
    """A program's path, passing over the stand-ins of a script's sandbox."""
    folders = [each for each in search_path().split(os.pathsep) if not each.startswith(str(PRIVATE_FOLDER))]
    return shutil.which(name, path=os.pathsep.join(folders)) or name


def unshare(*options: str) -> list[str]:
    """The words that run a command in new namespaces. An ordinary user is root in one of their own."""
    return ["unshare", *(("--user", "--map-root-user") if os.geteuid() else ()), *options]


def parse_version(text: str) -> Version:
    """The first dotted number in `text`. Without one the version is (), which is older than any."""
    found = re.search(r"\d+(\.\d+)+", text)
    return tuple(map(int, found[0].split("."))) if found else ()


def show_version(version: Version) -> str:
    return ".".join(map(str, version)) or "of an unknown version"


@cache
def version_of(name: str) -> Version:
    try:
        done = subprocess.run([find_program(name) or name, "--version"], capture_output=True)
    except OSError:
        return ()
    return parse_version((done.stdout or done.stderr).decode(errors="replace"))


@cache
def works(script: str) -> bool:
    """Whether our own commands succeed in a namespace that is thrown away."""
    if not find_program("unshare"):
        return False
    arguments = [*unshare(*SANDBOX), "sh", "-ec", script]
    env = {**os.environ, "PATH": search_path()}
    return subprocess.run(arguments, env=env, capture_output=True).returncode == 0
