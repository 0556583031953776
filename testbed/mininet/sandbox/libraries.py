"""Where a user's Python libraries may be, for scripts and apps that we run with an interpreter of ours."""

import contextlib
import os
import pwd
import site
import sys
from pathlib import Path


def cache_home() -> str:
    """Root's is in root's own home, even if sudo has kept the user's."""
    home = Path.home() if os.geteuid() else pwd.getpwuid(0).pw_dir
    return os.environ.get("XDG_CACHE_HOME") or f"{home}/.cache"


def environments() -> list[str]:
    """The virtual and conda environments that are active, or whose programs are on the PATH."""
    on_path = (Path(folder).parent for folder in os.get_exec_path())
    named = [os.environ.get("VIRTUAL_ENV"), os.environ.get("CONDA_PREFIX")]
    return [*filter(None, named), *(str(each) for each in on_path if os.access(each / "pyvenv.cfg", os.R_OK))]


def library_folders() -> list[str]:
    """Our own packages, then an active environment's, the user's and the system's, for this Python."""
    packages = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    prefixes = environments()
    with contextlib.suppress(KeyError):
        prefixes.append(f"{pwd.getpwnam(os.environ['SUDO_USER']).pw_dir}/.local")
    folders = [
        *site.getsitepackages(),
        *(f"{prefix}/{packages}" for prefix in prefixes),
        site.getusersitepackages(),
        *site.getsitepackages([sys.base_prefix]),
    ]
    return [folder for folder in dict.fromkeys(folders) if Path(folder).is_dir()]
