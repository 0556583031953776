"""Where a user's Python libraries may be, for scripts and apps that we run with an interpreter of ours."""

import contextlib
import os
import pwd
import site
import sys
from pathlib import Path


def library_folders() -> list[str]:
    """Our own packages, then an active environment's, the user's and the system's, for this Python."""
    packages = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    prefixes = [os.environ.get("VIRTUAL_ENV"), os.environ.get("CONDA_PREFIX")]
    with contextlib.suppress(KeyError):
        prefixes.append(f"{pwd.getpwnam(os.environ['SUDO_USER']).pw_dir}/.local")
    folders = [
        *site.getsitepackages(),
        *(f"{prefix}/{packages}" for prefix in prefixes if prefix),
        site.getusersitepackages(),
        *site.getsitepackages([sys.base_prefix]),
    ]
    return [folder for folder in dict.fromkeys(folders) if Path(folder).is_dir()]
