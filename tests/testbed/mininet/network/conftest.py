import resource
import runpy
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection, wait
from pathlib import Path

import pytest

from routebed.testbed.control import Control
from routebed.testbed.mininet.sandbox import launch
from routebed.testbed.scenario import Scenario
from routebed.topologies.model import Link, Node, Topology

BACK_ENDS = [
    pytest.param("wire", marks=pytest.mark.emulation),
    pytest.param("netem", marks=pytest.mark.netem),
]


@pytest.fixture(scope="module", params=BACK_ENDS)
def back_end(request):
    return request.param


class Remote:
    """The methods of `bench.Bench`, called from outside its sandbox."""

    def __init__(self, channel):
        self._channel = channel

    def __getattr__(self, name):
        def call(*arguments, **options):
            self._channel.send((name, arguments, options))
            if isinstance(answer := self._channel.recv(), Exception):
                raise answer
            return answer

        return call


@pytest.fixture(scope="module")
def link(back_end):
    """One network for a whole module, started under the largest open-file limit that we may have."""
    pair = Topology("pair", (Node("a"), Node("b")), (Link(0, 1),))
    # The bench's frames are not IP, and must count as data.
    control = type("Bare", (Control,), {"plain_ethernet": False})()
    setup = Scenario(topology=pair, control=control, duration_s=0, links=back_end)
    script = str(Path(__file__).with_name("bench.py"))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, [int(Path("/proc/sys/fs/nr_open").read_text())] * 2)
    except ValueError:
        resource.setrlimit(resource.RLIMIT_NOFILE, [limits[1]] * 2)
    with (
        tempfile.TemporaryDirectory() as name,
        ThreadPoolExecutor() as pool,
        socket.socket(socket.AF_UNIX) as door,
    ):
        folder = Path(name)
        door.bind(str(folder / "bench"))
        door.listen()
        run = pool.submit(
            launch.call_in_sandbox, lambda progress: runpy.run_path(script)["serve"](setup, folder)
        )
        while not wait([door], 0.1):
            assert not run.done(), run.exception()
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        with Connection(door.accept()[0].detach()) as channel:
            yield Remote(channel)
            channel.send(None)
        run.result()
