"""Runs a setup on either engine."""

from pathlib import Path
from pkgutil import resolve_name

from routebed.testbed.scenario import Engine, Progress, Result, Setup


def run(setup: Setup, engine: Engine, folder: Path, progress: Progress = lambda done: None) -> Result:
    """Run `setup`, with its logs in `folder`. Threads may run emulations at once: each has a sandbox."""
    if engine == "mininet":
        from routebed.testbed.mininet.sandbox.launch import run_in_sandbox

        return run_in_sandbox(setup, folder, progress)
    result: Result = resolve_name(setup.runners[engine])(setup, folder, progress)
    return result
