"""What the daemons are told, and what is refused before any of them starts."""

from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed import InputError, load_topology
from routebed.controllers.routers.plan import HIGHEST_COST, are_proportional, plan_routers, whole_costs
from routebed.controllers.routers.rendering import render
from routebed.experiments.running.live import live_scenario
from routebed.topologies.graph import Graph
from routebed.topologies.hosts import SWITCH_NETWORK


def texts(method, network="ring:3", **parameters):
    scenario = live_scenario(load_topology(network), method, parameters, "--set")
    return [each.text for each in scenario.control.configurations(plan_routers(Graph(scenario.topology)))]


@given(st.lists(st.integers(1, 600), min_size=1), st.sampled_from([1, 0.1, 0.25, 0.001, 1000, 1e6]))
def test_costs_keep_their_proportions_where_whole_numbers_can(numbers, unit):
    whole = whole_costs([number * unit for number in numbers])
    assert all(one * numbers[0] == number * whole[0] for one, number in zip(whole, numbers, strict=True))
    assert min(whole) >= 1 and max(whole) <= HIGHEST_COST


@given(st.lists(st.floats(1e-9, 1e12), min_size=1))
def test_any_costs_fit_ospf_and_keep_their_order(costs):
    whole = whole_costs(sorted(costs))
    assert whole == sorted(whole) and whole[0] >= 1 and whole[-1] <= HIGHEST_COST


def test_whole_costs_stay_as_they_are_and_rounding_is_told():
    assert whole_costs([10, 20, 10]) == [10, 20, 10]
    assert not are_proportional(whole_costs([1, 1e6]), [1, 1e6])
    network = load_topology("ring:3").with_costs([1, 1e6] * 3)
    assert "scaled and rounded" in live_scenario(network, "frr-ospf", {}, "--set").topology.notes[-1]


def test_each_link_has_a_subnet_of_its_own_and_each_router_an_address():
    network = load_topology("waxman:30,60")
    routers = plan_routers(Graph(network))
    links = [link for router in routers for link in router.links]
    addresses = [*(link.ip for link in links), *(router.id for router in routers)]
    assert len(set(addresses)) == 120 + 30 and all(IPv4Address(each) in SWITCH_NETWORK for each in addresses)
    subnets = [{IPv4Interface(f"{ip}/30").network for ip in (link.ip, link.neighbour_ip)} for link in links]
    assert all(len(each) == 1 for each in subnets) and len(set.union(*subnets)) == 60


def test_a_line_is_traced_to_the_line_of_the_template_that_made_it():
    source = "first\n{# two\nlines #}\n{% for n in 1, 2 %}\nloop {{ n }}\n{% endfor %}\n\n{{ long }}\nlast"
    made = render("a.j2", source, {"long": "x\ny"})
    assert made.text.splitlines() == ["first", "loop 1", "loop 2", "", "x", "y", "last"]
    assert made.origins == (1, 5, 5, 7, 8, 8, 9)


@pytest.mark.parametrize(
    "save",
    [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"), lambda t: t.encode("utf-16")],
)
def test_a_file_reads_alike_however_it_was_saved(write_file, save):
    path = write_file(save("! für {{ router.name }}\nrouter bgp {{ base + router.number }}\n"), "my.conf.j2")
    assert texts(f"frr:{path}", base=100)[1].splitlines()[:2] == ["! für s2", "router bgp 102"]


def test_a_folder_has_a_file_for_each_router_by_either_of_its_names(tmp_path):
    (tmp_path / "s2").mkdir()
    for name, text in {"s1.conf": "{{ one }}", "s2/frr.conf": "two", "3.conf.j2": "{{ router.id }}"}.items():
        (tmp_path / name).write_text(text)
    assert [text.strip() for text in texts(f"frr:{tmp_path}")] == ["{{ one }}", "two", "198.19.0.3"]
    with pytest.raises(InputError, match=r"no configuration for s4; add s4\.conf"):
        texts(f"frr:{tmp_path}", "ring:4")
    (tmp_path / "s2.conf").touch()
    with pytest.raises(InputError, match="remove one of the two"):
        texts(f"frr:{tmp_path}")


@pytest.mark.parametrize(
    ("source", "parameters", "words"),
    [
        ("\n{% for %}", {}, r"my\.j2, line 2: Expected an expression"),
        ("\n\n{{ router.asn }}", {}, r"my\.j2, line 3: a Router has no attribute 'asn'"),
        ("{{ hold }}", {}, "line 1: 'hold' is undefined"),
        ("{{ hold }}", {"hold": 1, "holt": 2}, "no template has a parameter 'holt'; did you mean 'hold'"),
    ],
)
def test_a_fault_of_a_template_names_its_place(write_file, source, parameters, words):
    with pytest.raises(InputError, match=words):
        texts(f"bird:{write_file(source, 'my.j2')}", **parameters)


@pytest.mark.parametrize(
    ("method", "parameters", "words"),
    [
        ("frr-ospf", {"hello": "300ms", "dead": "1s"}, "2 to 10 hellos a second"),
        ("frr-ospf", {"hello": "250ms"}, "with a dead of 1s"),
        ("frr-ospf", {"bfd": "1ms"}, "bfd"),
        ("bird-ospf", {"hello": "250ms"}, "whole seconds"),
        ("bird-ospf", {"hello": "40s"}, "make dead longer"),
        ("frr-isis", {"dead": "10s"}, "2 to 100 times hello"),
        ("frr-rip", {"bfd": "50ms"}, "bfd"),
        ("frr-osfp", {}, "did you mean 'frr-ospf'"),
    ],
)
def test_a_timer_that_the_daemon_cannot_keep_is_refused_and_not_rounded(method, parameters, words):
    with pytest.raises(InputError, match=words):
        texts(method, **parameters)


def test_real_rip_refuses_a_network_beyond_its_infinity():
    assert len(texts("frr-rip", "ring:29")) == 29
    with pytest.raises(InputError, match="15 links apart"):
        texts("frr-rip", "ring:30")


def test_the_manual_shows_the_bgp_example_as_it_is():
    root = Path(__file__).parents[3]
    assert (root / "examples/bgp.conf.j2").read_text().partition("#}\n")[2] in (
        root / "docs/routers.md"
    ).read_text()
