"""Fixtures that several folders share.

Where the machine cannot emulate, emulation tests skip, except in CI, where they fail.
"""

import itertools
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import cloudpickle
import pytest
from hypothesis import HealthCheck, settings

from routebed.basics.errors import InputError, RunError
from routebed.testbed import play
from routebed.testbed.controls import Gmpls
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.network import back_ends
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.sandbox import launch, programs
from routebed.testbed.scenario import Scenario
from routebed.topologies.load import load_topology
from routebed.topologies.model import Link, Node, Shape, Topology

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A job that a script starts in the background ignores Ctrl-C, and so would the runs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

NO_SKIPS = bool(os.environ.get("ROUTEBED_NO_SKIPS"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """`make test` runs the timed emulations one at a time in one process, and the rest in another."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            timed = item.get_closest_marker("emulation") and not item.get_closest_marker("untimed")
            item.add_marker(pytest.mark.xdist_group("real" if timed else "other"))


def pytest_runtest_setup(item):
    netem = item.get_closest_marker("netem")
    if netem or item.get_closest_marker("emulation"):
        try:
            doctor.require("netem" if netem else "wire")
        except (InputError, RunError) as lack:
            pytest.skip(str(lack))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if NO_SKIPS and report.skipped and any(map(item.get_closest_marker, ("emulation", "netem"))):
        report.outcome, report.longrepr = "failed", f"an emulation test was skipped: {report.longrepr[2]}"
    return report


@pytest.fixture
def emulate(tmp_path):
    """`emulate(setup)` gives the Result of a run on Mininet."""
    serial = itertools.count()
    return lambda setup: play.run(setup, "mininet", tmp_path / f"run{next(serial)}")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """`stand_in(name, script)` puts a shell script before a program. `$real` in it is the program itself."""
    folder = tmp_path / "stand-ins"

    def forget():
        for probe in programs.version_of, programs.works, back_ends.netem_fault:
            probe.cache_clear()

    def stand_in(name, script):
        real = programs.find_program(name)
        folder.mkdir(exist_ok=True)
        (folder / name).write_text(f"#!/bin/sh\nreal={real}\n{script}\n")
        (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
        forget()

    yield stand_in
    forget()


@pytest.fixture
def in_sandbox(request):
    """`in_sandbox(function)` calls a function of the test's own module in a new sandbox."""
    cloudpickle.register_pickle_by_value(request.module)
    yield lambda function: launch.call_in_sandbox(lambda progress: function())
    cloudpickle.unregister_pickle_by_value(request.module)


@pytest.fixture
def prompt(tmp_path):
    """`prompt(commands, *arguments)` feeds lines to `routebed shell`, and gives the finished process."""

    def run(commands, *arguments):
        lines = commands if isinstance(commands, str) else "\n".join(commands)
        command = [sys.executable, "-m", "routebed.cli", "shell", *map(str, arguments)]
        return subprocess.run(command, input=lines + "\n", capture_output=True, text=True, cwd=tmp_path)

    return run


@pytest.fixture
def eventually():
    """`eventually(condition)` polls until it gives something true, and gives that."""

    def poll(condition, within_s=60):
        deadline = time.monotonic() + within_s
        while not (found := condition()):
            assert time.monotonic() < deadline, f"still false after {within_s} s"
            time.sleep(0.01)
        return found

    return poll


@pytest.fixture
def write_file(tmp_path):
    def write_file(content, name="net"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def load(write_file):
    """Loads a text from a file whose name says nothing of its format."""
    return lambda content, name="net": load_topology(write_file(content, name))


@pytest.fixture
def refusal(load):
    def refusal(content, name="net"):
        with pytest.raises(InputError) as caught:
            load(content, name)
        return str(caught.value)

    return refusal


@pytest.fixture
def public_data():
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the public data is not beside the repository")
    return folder


@pytest.fixture
def public_files(public_data):
    return public_data / "topology-files"


@pytest.fixture
def routebed(tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "routebed.cli", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    return run


@pytest.fixture(scope="session")
def numbered_network():
    """`numbered_network(3)` is a line of nodes named from 1. Given `pairs`, it has those links instead."""

    def build(count, pairs=None, delay_s=0.001):
        shape = Shape(delay_s=delay_s)
        links = tuple(Link(a, b, shape, shape) for a, b in pairs or itertools.pairwise(range(count)))
        return Topology("test", tuple(Node(str(index + 1)) for index in range(count)), links)

    return build


@pytest.fixture(scope="session")
def lightpaths():
    """Makes a scenario under GMPLS, from the settings of both."""

    def build(**settings):
        own = {field.name: settings.pop(field.name) for field in fields(Gmpls) if field.name in settings}
        return Scenario(control=Gmpls(**own), **settings)

    return build


@pytest.fixture(scope="session")
def real_ryu():
    """Installs Ryu if need be, and fails if it cannot: os-ken must not stand in for these tests."""
    environment.install()


@pytest.fixture(scope="session")
def side_by_side(tmp_path_factory):
    """`side_by_side({name: (words, input)})` runs routebed commands together, since each mostly waits.

    It gives a function that waits for one, and returns its finished process with both outputs in `stdout`.
    """

    def run(words, lines, folder):
        command = [sys.executable, "-m", "routebed.cli", *map(str, words)]
        outputs = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(command, input=lines, text=True, cwd=folder, timeout=240, **outputs)

    with ThreadPoolExecutor(5) as pool:

        def start(jobs):
            # The folders are made here, since pytest cannot make them from several threads at once.
            futures = {name: pool.submit(run, *jobs[name], tmp_path_factory.mktemp("run")) for name in jobs}
            return lambda name: futures[name].result()

        yield start
