"""A comparison whose links are fibres. Its load and its optimum are those of the planned IP links."""

from dataclasses import replace

from routebed.basics.errors import InputError
from routebed.controllers.optical.registry import PolicySpec
from routebed.experiments.compare.request import Comparison
from routebed.experiments.running.scenarios import with_parameters
from routebed.experiments.spec.optical import OpticalSection
from routebed.experiments.spec.settings import validate_at
from routebed.experiments.spec.variables import Misplaced
from routebed.topologies.model import Shape, Topology

NOTE = (
    "the optimum is that of the planned IP links, less those that a cut takes down;"
    " a policy that restores or adds lightpaths can do better"
)


def check_policies(wanted: Comparison) -> float:
    """Gives the time that the slowest of them needs to settle."""
    if "links" in wanted.optical:
        raise InputError(
            "--set optical.links: `compare` has one IP link on each fibre; write an experiment file"
        )
    needed_s = [0.0]
    for name in wanted.policies:
        place: tuple[str, ...] = ()
        try:
            section, place = validate_at(OpticalSection, {**wanted.optical, "policy": name}), ("parameters",)
            policy = with_parameters(PolicySpec.find(name), section.parameters, name)
        except Misplaced as fault:
            raise InputError(f"--set optical.{'.'.join(map(str, (*place, *fault.place)))}: {fault}") from None
        needed_s.append(policy.load().settling_s(policy.parameters()))
    return max(needed_s)


def ip_network(fibres: Topology, wanted: Comparison) -> Topology:
    return _multiply_rates(fibres, int(wanted.optical.get("lightpaths", 1)))


def fibres_under(network: Topology, wanted: Comparison) -> Topology:
    return _multiply_rates(network, 1 / int(wanted.optical.get("lightpaths", 1)))


def _multiply_rates(network: Topology, factor: float) -> Topology:
    def scaled(shape: Shape) -> Shape:
        return replace(shape, rate_bps=shape.rate_bps and shape.rate_bps * factor)

    links = (
        replace(link, forward=scaled(link.forward), reverse=scaled(link.reverse)) for link in network.links
    )
    return replace(network, links=tuple(links))
