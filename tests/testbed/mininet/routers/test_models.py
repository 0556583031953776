"""Our models of OSPF and RIP route as FRR and BIRD do, and recover as soon."""

import pytest

pytestmark = pytest.mark.emulation

FAST = {"hello": "1s", "dead": "4s"}
DAEMONS = {"frr-ospf": FAST, "bird-ospf": FAST, "frr-isis": FAST, "frr-rip": {"ecmp": True}}


@pytest.fixture(scope="module")
def routes(pool, models):
    networks = {name: models.random_network(seed, nodes=8) for seed, name in enumerate(DAEMONS, 1)}
    return {
        name: (each, pool.submit(models.next_hops, each, name, DAEMONS[name]))
        for name, each in networks.items()
    }


@pytest.mark.untimed
@pytest.mark.parametrize("daemon", DAEMONS)
def test_the_routes_are_the_daemon_s_but_for_ties(routes, models, daemon):
    network, real = routes[daemon][0], routes[daemon][1].result()
    assert len(real) == 8 * 7 and any(len(links) > 1 for links in real.values())
    own, other = (["rip"], "ospf") if daemon == "frr-rip" else (["ospf", "ospf-ecmp"], "rip")
    for model in own:
        assert not models.disagreements(models.next_hops(network, model, {}), real, model == "ospf-ecmp")
    assert models.disagreements(models.next_hops(network, other, {}), real, False)


@pytest.fixture(scope="module")
def outages(pool, models):
    cases = {
        "frr-ospf": ("frr-ospf", models.OSPF | models.SPF),
        "bird-ospf": ("bird-ospf", models.OSPF),
        "frr-rip": ("frr-rip", models.RIP),
        **{f"{name} with BFD": (name, FAST | {"bfd": "200ms"}) for name in ("frr-ospf", "frr-isis")},
    }
    return {name: pool.submit(models.outages_s, 1, *case, silent=True) for name, case in cases.items()}


@pytest.mark.parametrize(
    ("daemon", "model", "spread_s"),
    # The spread is a hello, with BIRD's two ticks of a second; or two of RIP's tables.
    [("frr-ospf", "ospf", 1), ("bird-ospf", "ospf", 3), ("frr-rip", "rip", 10)],
)
def test_a_silent_failure_lasts_as_long_as_under_the_model(outages, models, daemon, model, spread_s):
    settings = models.RIP if model == "rip" else models.OSPF | models.SPF
    simulated = [each for seed in range(10) for each in models.outages_s(1, model, settings, True, seed)]
    for outage_s in outages[daemon].result():
        assert outage_s == pytest.approx(sum(simulated) / len(simulated), abs=spread_s)


@pytest.mark.parametrize("daemon", ["frr-ospf", "frr-isis"])
def test_bfd_finds_a_silent_failure_before_the_hellos_can(outages, daemon):
    assert all(0.35 < outage_s < 2.9 for outage_s in outages[f"{daemon} with BFD"].result())
