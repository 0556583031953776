"""Finds the system's programs, and tries them where they can do no harm."""

import os
import re
import shutil
import subprocess
from functools import cache

Version = tuple[int, ...]


def search_path() -> str:
    """PATH with the system folders, which a plain user's or a container's often lacks."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def system_program(name: str) -> str:
    """A program's path, passing over the stand-ins that a script's sandbox keeps under /run."""
    folders = [
        folder for folder in search_path().split(os.pathsep) if not folder.startswith("/run/openvswitch")
    ]
    return shutil.which(name, path=os.pathsep.join(folders)) or name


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
    return parse_version(done.stdout.decode(errors="replace"))


@cache
def works(script: str) -> bool:
    """Whether our own commands succeed in a namespace that is thrown away."""
    arguments = ["unshare", "--net", "--mount", "sh", "-ec", script]
    env = {**os.environ, "PATH": search_path()}
    return subprocess.run(arguments, env=env, capture_output=True).returncode == 0
