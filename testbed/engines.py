"""Runs a setup on either engine."""

from pathlib import Path
from pkgutil import resolve_name

from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed.scenario import Engine, Progress, Result, Scenario, Setup


def run(setup: Setup, engine: Engine, folder: Path, progress: Progress = lambda done: None) -> Result:
    """Run `setup`, with its logs in `folder`. Threads may run emulations at once: each has a sandbox.

    An exception from `progress`, which is called several times a second, stops the run.
    """
    runner, where = setup.runners[engine], folder.absolute()

    def job(report: Progress) -> Result:
        result: Result = resolve_name(runner)(setup, where, report)
        return result

    if engine == "sim":
        return job(progress)
    from routebed.testbed.mininet import doctor
    from routebed.testbed.mininet.sandbox.launch import call_in_sandbox

    doctor.require_for(setup)
    if isinstance(setup, Scenario) and isinstance(setup.algorithm, RyuApps):
        from routebed.testbed.mininet.ryu.host import prepare

        prepare(setup.algorithm)  # A cluster's worker may not have Ryu yet.
    folder.mkdir(parents=True, exist_ok=True)
    return call_in_sandbox(job, progress)
