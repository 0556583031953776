"""The failures of a failure study, each of which gets a run of its own."""

from collections import Counter
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.experiments.compare.risk_groups import Failure, links_of_node, load_groups
from routebed.topologies.model import Topology

NO_FAILURE = "none"


def list_failures(network: Topology, study: str, has_fibres: bool) -> tuple[list[Failure], tuple[str, ...]]:
    """The failures, after one in which nothing fails, and what was assumed while reading them."""
    names, notes = [node.name for node in network.nodes], tuple[str, ...]()
    if study == "each-fibre" and not has_fibres:
        raise InputError("--fail each-fibre: there are no fibres; add --optical restore, or use each-link")
    if study == "each-link" and has_fibres:
        raise InputError("--fail each-link: with --optical the links are fibres; use each-fibre")
    if study == "each-node":
        failures = [Failure(name, links_of_node(network, node)) for node, name in enumerate(names)]
    elif study in ("each-link", "each-fibre"):
        ends = (f"{names[link.a]}-{names[link.b]}" for link in network.links)
        failures = [Failure(name, frozenset({index})) for index, name in enumerate(ends)]
    else:
        failures, notes = load_groups(Path(study), network)
    seen, named = Counter[str](), []
    for failure in Failure(NO_FAILURE, frozenset(), 0.5), *failures:
        name = failure.name
        while seen[name]:
            seen[failure.name] += 1
            name = f"{failure.name} ({seen[failure.name]})"
        seen[name] += 1
        named.append(failure._replace(name=name))
    return named, notes
