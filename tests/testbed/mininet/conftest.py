import subprocess
import textwrap
from pathlib import Path

import pytest

from routebed.testbed.controls import Routing
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import launch
from routebed.testbed.play import play
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.model import Link, Node, Shape, Topology


@pytest.fixture
def scenario():
    """`links` are pairs of letters. `algorithm` is a name, or the body of an Algorithm class."""

    def build(links="ab", algorithm="static", shape=Shape(), **settings):  # noqa: B008
        names = sorted(set(links) - {" "})
        made = tuple(Link(*map(names.index, ends), shape, shape) for ends in links.split())
        spec = Routing(algorithm)
        if "def " in algorithm:
            body = textwrap.indent(textwrap.dedent(algorithm), "    ")
            spec = Routing(
                "mine.py", source=f"from routebed.controllers.api import *\nclass Mine(Algorithm):\n{body}"
            )
        settings = {"flows": (Flow(0, len(names) - 1, 8e5),), "duration_s": 1, "links": "wire"} | settings
        return Scenario(topology=Topology("test", tuple(map(Node, names)), made), control=spec, **settings)

    return build


@pytest.fixture
def emulate_pausing(tmp_path):
    """Emulates a scenario. Once a fifth is done, it pauses the sandbox's last process of that name."""

    def emulate(scenario, name, pause_s):
        pausing = []

        def pause(done):
            if done > 0.2 and not pausing:
                named = [
                    path for path in Path("/proc").glob("[0-9]*/comm") if path.read_text().strip() == name
                ]
                victim = max(int(path.parent.name) for path in named)
                script = f"kill -STOP {victim}; sleep {pause_s}; kill -CONT {victim}"
                pausing.append(subprocess.Popen(["sh", "-c", script]))

        return launch.call_in_sandbox(lambda progress: play(Emulator, scenario, tmp_path, pause))

    return emulate
