import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest

from routebed.controllers.openflow.discovery import guard_tables

LEARNING = Path(__file__).parent / "files" / "learning_switch.py"
APP = LEARNING.read_text()


@pytest.mark.emulation
def test_a_learning_switch_passes_pingall(prompt):
    done = prompt(["pingall"], "grid:1,3", "--ryu-app", LEARNING)
    assert done.returncode == 0, done.stderr
    assert "0% dropped (6/6 received)" in done.stdout + done.stderr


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


@pytest.mark.parametrize(
    ("app", "message"),
    [
        (
            "import ryu.app.wsgi\nfrom ryu.app import simple_switch_13\nfrom ryu.lib import hub\n",
            "lacks ryu.app.wsgi, ryu.app.simple_switch_13; Ryu's sample apps",
        ),
        ("try:\n  import ryu.app.wsgi\nexcept ImportError:\n  pass", "defines 0 subclasses of RyuApp"),
        ("import ryu\nprint 'hello'", "line 2: not Python 3"),
        (APP.replace("(ofp.OFP_VERSION,)", "[1]"), "does not speak OpenFlow 1.3"),
    ],
    ids=["lacking", "no app", "python 2", "version"],
)
def test_an_app_that_cannot_run_is_refused_first(prompt, write_file, app, message):
    done = prompt([], "ring", "--ryu-app", write_file(app, "app.py"))
    assert done.returncode == 2
    assert message in done.stderr
