import os
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed import emulate
from routebed.controllers.ryu_apps import RyuApps, method_name
from routebed.testbed.mininet.ryu.discovery import guard_tables

LEARNING = Path(__file__).parent / "files" / "learning_switch.py"
APP = LEARNING.read_text()
pytestmark = [pytest.mark.usefixtures("real_ryu"), pytest.mark.untimed]


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """Ryu is not installed, and no package index has it."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.delenv("PIP_FIND_LINKS", raising=False)


@pytest.mark.emulation
def test_several_apps_run_with_options_and_the_user_s_libraries(prompt, write_file, tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    write_file("WORD = 'mine'", "lib/own_library.py")
    write_file("WORD = 'beside'", "neighbour.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lib"))
    second = """
import networkx, neighbour, own_library, ryu
class Second(ryu.base.app_manager.RyuApp):
    def start(self):
        print("has", networkx.__name__, neighbour.WORD, own_library.WORD, ryu.version)
        super().start()
"""
    apps = LEARNING, write_file(second, "se,cond app.py"), "ryu.app.ofctl_rest"
    options = [word for app in apps for word in ("--ryu-app", app)] + ["--ryu-option", "--wsapi-port 8099"]
    lines = ["pingall", "sh curl -s --noproxy '*' localhost:8099/stats/switches"]
    done = prompt(lines, "grid:1,2", *options)
    assert done.returncode == 0, done.stderr
    assert "has networkx beside mine 4.34" in done.stdout
    assert "0% dropped (2/2 received)" in done.stdout
    assert "[1, 2]" in done.stdout or "[2, 1]" in done.stdout


@pytest.mark.emulation
def test_rest_is_out_of_reach_from_outside():
    def listening():
        return {line.split()[1] for line in Path("/proc/net/tcp").read_text().splitlines() if " 0A " in line}

    before = listening()
    with emulate("grid:1,2", ryu_app=["ryu.app.ofctl_rest"], ryu_options=["--wsapi-port=8099"]):
        assert not [each for each in listening() - before if int(each[-4:], 16) in (8099, 6633, 6653)]


@pytest.mark.emulation
def test_an_os_ken_app_needs_no_ryu(prompt, write_file, offline):
    app = APP.replace("from ryu", "from os_ken").replace("RyuApp", "OSKenApp")
    done = prompt(["pingall"], "grid:1,2", "--ryu-app", write_file(app, "app.py"))
    assert "0% dropped (2/2 received)" in done.stdout, done.stderr
    assert "install" not in done.stderr


@pytest.mark.emulation
def test_with_no_network_os_ken_stands_in_and_says_so(prompt, routebed, offline):
    done = prompt(["pingall"], "grid:1,2", "--ryu-app", LEARNING)
    assert "0% dropped (2/2 received)" in done.stdout, done.stderr
    assert "there is no network" in done.stderr
    assert "os-ken stands in" in done.stderr
    assert "--install-ryu" in routebed("doctor").stdout


@pytest.mark.emulation
def test_an_app_can_discover_the_links(prompt, write_file, tmp_path):
    app = f"""
from ryu.base.app_manager import RyuApp
from ryu.controller.handler import set_ev_cls
from ryu.topology import api, event

class Mapper(RyuApp):
    @set_ev_cls(event.EventLinkAdd)
    def added(self, _):
        if len(api.get_all_link(self)) == 6:
            open({str(tmp_path / "found")!r}, "w").close()
"""
    wait = f"sh for i in $(seq 300); do test -e {tmp_path / 'found'} || sleep 0.1; done"
    done = prompt([wait], "ring:3", "--ryu-app", write_file(app, "app.py"))
    assert (tmp_path / "found").exists(), done.stderr


def test_discovery_s_tables_can_be_read_while_they_grow():
    from os_ken.topology.switches import LinkState, PortDataState

    def grow():
        for port in new:
            ports.add_port(port, b"")
            links.update_link(port, new[0])

    guard_tables()
    ports, links, new = PortDataState(), LinkState(), [Mock() for _ in range(1000)]
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor() as pool:
            growing = pool.submit(grow)
            while not growing.done():
                assert all(data.timestamp is None for _, data in ports.items())
                assert all(link.dst is new[0] for link in links)
                assert all(seen > 0 for _, seen in links.items())
    finally:
        sys.setswitchinterval(usual_s)
    assert len(ports.items()) == len(links.keys()) == len(new)


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("fault", "message"), [("1 / 0", "in greet"), ("0xFFFFFF01", "OpenFlow error OFPBAC_BAD_OUT_PORT")]
)
def test_a_fault_of_the_app_fails_the_shell(prompt, write_file, fault, message):
    done = prompt(
        [], "grid:1,2", "--ryu-app", write_file(APP.replace("ofp.OFPP_CONTROLLER", fault), "app.py")
    )
    assert done.returncode == 1
    assert message in done.stderr


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("app", "options", "message"),
    [
        ("import ryu", [], "defines 0 subclasses of RyuApp"),
        ("import ryu\nprint 'hello'", [], "line 2: not Python 3"),
        (
            "import ryu\nxrange(3)",
            [],
            "line 2, in <module>: NameError: name 'xrange' is not defined (that is Python 2",
        ),
        ("import ryu, not_installed", [], "install it for Python 3"),
        (APP, ["--ryu-app", "ryu.app.simple_switch"], "share no OpenFlow version"),
        (APP, ["--ryu-app", "ryu.app.nothing"], "there is no file or module ryu.app.nothing"),
        (APP, ["--ryu-option", "--nonsense"], "unrecognized arguments: --nonsense"),
    ],
    ids=["no app", "print", "xrange", "library", "versions", "module", "option"],
)
def test_an_app_that_cannot_run_is_refused_first(prompt, write_file, app, options, message):
    done = prompt([], "ring", "--ryu-app", write_file(app, "app.py"), *options)
    assert done.returncode == 2, done.stderr
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.emulation
def test_what_os_ken_lacks_is_named(prompt, write_file):
    app = write_file("import os_ken\nimport helper", "app.py")
    write_file("from ryu.app import simple_switch_13", "helper.py")
    done = prompt([], "ring", "--ryu-app", app)
    assert done.returncode == 2
    assert "lacks ryu.app.simple_switch_13" in done.stderr


@given(st.lists(st.text("ab -'\"$é", min_size=1), max_size=3))
def test_options_come_through_a_method_s_name_unchanged(words):
    options = ["--verbose", *words]
    found = RyuApps.find(method_name(["ryu.app.ofctl_rest"], [shlex.join(options)]))
    assert (found.apps, found.options) == (("ryu.app.ofctl_rest",), tuple(options))
