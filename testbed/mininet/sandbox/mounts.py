"""The folders that are the sandbox's own."""

import contextlib
import ctypes
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

RUN_FOLDER = Path("/run/openvswitch")
"""It also hides the host's own Open vSwitch from commands run in here."""
PRIVATE_FOLDER = Path("/proc/fs/nfsd")
"""Linux keeps this folder empty for a mount, and a node with its own /run or /tmp still sees it."""
_RUN = RUN_FOLDER.parent
_BIND_ALL = 0x5000
_libc = ctypes.CDLL(None, use_errno=True)


def _mount(source: str | Path, target: str | Path, kind: str = "", flags: int = 0) -> None:
    if _libc.mount(os.fsencode(source), os.fsencode(target), kind.encode(), ctypes.c_ulong(flags), None):
        raise OSError(ctypes.get_errno(), f"cannot mount: {os.strerror(ctypes.get_errno())}", str(target))


def bind(source: Path, target: Path) -> None:
    _mount(source, target, flags=_BIND_ALL)


def mount_private_folders() -> None:
    _mount("sysfs", "/sys", "sysfs")
    _mount("tmpfs", PRIVATE_FOLDER, "tmpfs")
    if not RUN_FOLDER.is_dir():  # Making it would change the machine, and would need its root.
        replace_run(lambda folder: True)
    _mount("tmpfs", RUN_FOLDER, "tmpfs")


def hide(folders: Iterable[Path]) -> None:
    """Cover the machine's folders with empty ones. One that /run lacks is made, for the sandbox alone."""
    replace_run(lambda folder: True)
    for folder in folders:
        if folder.parent == _RUN:
            folder.mkdir(exist_ok=True)
        if folder.is_dir():
            _mount("tmpfs", folder, "tmpfs")


def replace_run(is_shared: Callable[[Path], bool]) -> None:
    """Give the sandbox a /run with the same folders, which are empty unless they are shared."""
    fresh = Path(tempfile.mkdtemp(dir=PRIVATE_FOLDER))
    fresh.chmod(0o755)
    for folder in filter(os.path.isdir, _RUN.iterdir()):
        (copy := fresh / folder.name).mkdir()
        about = folder.stat()
        copy.chmod(about.st_mode)
        with contextlib.suppress(OSError):  # A user namespace has no other users.
            os.chown(copy, about.st_uid, about.st_gid)
        if is_shared(folder):
            bind(folder, copy)
    (fresh / RUN_FOLDER.name).mkdir(exist_ok=True)
    bind(fresh, _RUN)
