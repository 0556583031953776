"""Mininet's scripts and Topo objects. They are Python, so reading one runs it, in a process of its own."""

import pickle
import subprocess
import sys
from pathlib import Path

from routebed.topologies.draft import Draft
from routebed.topologies.importers.emulators.convert import add_layout
from routebed.topologies.importers.emulators.layout import Layout

_PATIENCE_S = 120


def run_reader(job: object, path: Path, draft: Draft) -> None:
    import cloudpickle

    request = pickle.dumps((path, [str(path.parent), *sys.path], cloudpickle.dumps(job)))
    command = [sys.executable, "-P", "-B", "-m", f"{__package__}.reader"]
    try:
        done = subprocess.run(command, input=request, capture_output=True, timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"the script made no network in {_PATIENCE_S} s; check it for an endless loop"
        ) from None
    if not done.stdout:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(f"the script ended its own process ({said or done.returncode}); let it return")
    if not isinstance(answer := pickle.loads(done.stdout), Layout):
        draft.line, cause = answer
        raise ValueError(cause)
    add_layout(answer, draft)


def read(text: str, draft: Draft, path: Path, choice: str) -> None:
    """`choice` is what Mininet's `--topo` takes, such as `tree,depth=2`."""
    if "topo" not in text.lower() and "mininet" not in text:
        raise ValueError(
            "this does not use Mininet, so it was not run; build the network in a subclass of Topo"
        )
    run_reader((text, path, choice), path, draft)
