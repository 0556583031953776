"""A live network gains hosts and links, and `emulate` sets up lightpaths."""

import re

import pytest

import routebed

NETWORKS = [
    *(
        pytest.param(back_ends, algorithm, marks=pytest.mark.emulation, id=f"{name}-{algorithm}")
        for name, back_ends in (("ovs", {"links": "wire"}), ("native", {"switches": "native"}))
        for algorithm in ("ospf", "toll")
    ),
    # toll needs flowlets, which netem's links do not offer.
    pytest.param({"links": "netem"}, "ospf", marks=[pytest.mark.netem, pytest.mark.costly], id="netem-ospf"),
]


def reaches(net, source, target):
    return net.ping(source, target, count=3, interval_s=0.05).received > 0


@pytest.mark.parametrize(("back_ends", "algorithm"), NETWORKS)
def test_new_hosts_and_links_carry_packets_and_old_ones_stay_as_they_were(back_ends, algorithm, eventually):
    with routebed.emulate("ring:4", algorithm, **back_ends) as net:
        changed, dead = net.link("s2", "s3"), net.link("s4", "s1")
        changed.change(delay="7ms")
        dead.down()
        far = net.add_host("far", "s3", ip="192.168.7.7/24", delay="50ms")
        assert (far.ip, net["far"]) == ("192.168.7.7", far)
        eventually(lambda: reaches(net, "h1", far) and reaches(net, "h1", "h4"))
        assert min(net.ping("h1", far, count=2).rtts_s) > 0.11
        assert changed.shape.delay_s == 0.007

        short = net.add_link("s1", "s3", rate="50Mbps", cost=0.1)
        eventually(lambda: any("s1 > s3" in step for step in net.trace("h1", far)))
        assert short.shape.rate_bps == 5e7 and net.link("s1", "s3").counters().packets > 0
        short.down()
        dead.up()
        eventually(lambda: reaches(net, far, "h1"))


@pytest.mark.emulation
def test_a_wrong_addition_changes_nothing():
    with routebed.emulate("ring:3", switches="native") as net:
        for add, cause in (
            (lambda: net.add_host("h1", "s1"), "a node h1 already"),
            (lambda: net.add_host("a b; c", "s1"), "cannot be called"),
            (lambda: net.add_host("h9", "s9"), "no node 's9'"),
            (lambda: net.add_host("h9", "h1"), "h1 is a host"),
            (lambda: net.add_host("h9", "s1", ip="10.0.0.2"), "h2 has 10.0.0.2"),
            (lambda: net.add_host("h9", "s1", ip="nowhere"), "not an IPv4 address"),
            (lambda: net.add_host("h9", "s1", dealy="5ms"), "dealy"),
            (lambda: net.add_link("s1", "s1"), "two different switches"),
            (lambda: net.add_link("h1", "s2"), "two different switches"),
            (lambda: net.setup("h1", "h2"), "a routing algorithm has no lightpaths"),
        ):
            with pytest.raises(routebed.InputError, match=cause):
                add()
        assert net.add_host("h9", "s1").ip == "10.0.0.4" and reaches(net, "h9", "h3")


@pytest.mark.emulation
def test_the_prompt_takes_our_commands_and_mininets_own_recipe(prompt):
    commands = [
        "addhost h8 s2 delay=1ms",
        "py net.addHost('h9', ip='10.0.0.99')",
        "py net.addLink(s1, net.get('h9'), delay='40ms')",
        "py s1.attach('s1-eth4')",
        "addlink s1 s3",
        "py net.addLink(s2, s4)",
        "h8 ping -c1 -w20 h9",
        "table s1",
        "pingall",
    ]
    done = prompt(commands, "ring:4")
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"from 10\.0\.0\.99: .* time=([\d.]+)", done.stdout)[1]) > 80
    assert "to h3: 100% s3" in done.stdout and "(30/30 received)" in done.stdout


@pytest.mark.emulation
@pytest.mark.usefixtures("real_ryu")
def test_a_ryu_app_learns_a_new_host(eventually):
    with routebed.emulate("linear:2", ryu_app="ryu.app.simple_switch_13") as net:
        host = net.add_host("h9", "s2")
        eventually(lambda: reaches(net, host, "h1"))
        assert "h9" in net and net.ping("h2", host).received


@pytest.mark.emulation
def test_a_script_sets_up_cuts_and_releases_lightpaths(numbered_network, eventually):
    with routebed.emulate(
        numbered_network(3), "hybrid", parameters={"wavelengths": 1, "oxc.add": "20ms"}
    ) as net:
        assert not reaches(net, "h1", "h3")
        there, back = net.setup("h1", "h3"), net.setup("h3", "h1")
        eventually(lambda: [each.state for each in net.lightpaths()] == ["up", "up"])
        there = net.lightpaths()[0]
        assert (there.route, there.wavelength) == (("1", "2", "3"), 0) and there.setup_s > 0.02
        assert reaches(net, "h1", "h3") and "wavelength 0" in net.trace("h1", "h3")[1]
        net.release(back)
        assert not reaches(net, "h1", "h3")
        net.link("s2", "s3").down()
        eventually(lambda: [each.state for each in net.lightpaths()] == ["lost"])
        net.link("s2", "s3").up()
        again = net.setup("h1", "h3")
        eventually(lambda: (again.number, "up") in [(each.number, each.state) for each in net.lightpaths()])
        with pytest.raises(routebed.InputError, match="cannot grow"):
            net.add_link("s1", "s3")
