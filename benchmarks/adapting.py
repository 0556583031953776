"""The load that toll carries over a day, under `adapt` and under the best fixed design. See docs/optical.md.

    python -m benchmarks.adapting NETWORK SERIES [--set period=2s] [--toll light=10%]

Every wavelength has the same rate. A node has a transceiver for each of its fibres, and three times as many
again are shared out in proportion to the nodes' peak traffic.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from routebed import Shape, Topology, load_topology
from routebed.controllers.optical.design import Design
from routebed.controllers.optical.registry import PolicySpec
from routebed.experiments.running.optical import plan_layer
from routebed.experiments.spec.optical import OpticalSection
from routebed.testbed import play
from routebed.testbed.controls import Optical, Routing
from routebed.testbed.scenario import HEADER_BYTES, Flow, Scenario, Step
from routebed.topologies.series import load_series

RATE_BPS, SIZE_BYTES, SHARED_PER_FIBRE = 10e6, 1000, 3
STEP_S, LEAD_S, TOLL_PERIOD, ADAPT_PERIOD = 2, 20, "200ms", "1s"
LOSSLESS = 0.001
SOLVER_LIMIT_S, ROUNDS = 30, 8
BISECTIONS, LEAST_LOAD, MOST_LOAD = 4, 0.6, 1.25


def carry(design: Design, matrices: np.ndarray, counts: np.ndarray | None, whole: bool = False):
    """The largest factor at which all the matrices fit, and each IP link's lightpaths.

    Unless the `counts` are given they are chosen too, as fractions unless `whole`.
    A demand of 1 fills one lightpath.
    """
    ports, nodes, links = design.topology.channels, len(design.fibres.nodes), len(design.links)
    incidence = sparse.lil_matrix((nodes, len(ports)))
    for port in ports:
        incidence[port.node, port.channel], incidence[port.neighbour, port.channel] = 1, -1
    each = sparse.eye(len(matrices))
    supply = np.concatenate([(np.diag(one.sum(axis=1)) - one).ravel() for one in matrices])[:, None]
    conserve = sparse.kron(each, sparse.kron(sparse.eye(nodes), incidence))
    load = sparse.kron(each, sparse.kron(np.ones((1, nodes)), sparse.eye(len(ports))))
    room = sparse.kron(np.ones((len(matrices), 1)), sparse.kron(sparse.eye(links), np.ones((2, 1))))
    ending = abs(incidence.tocsr()[:, ::2])
    rows = sparse.bmat([[conserve, None, -supply], [load, -room, None], [None, ending, None]])
    highest = np.concatenate([np.zeros(conserve.shape[0] + load.shape[0]), design.transceivers])
    lowest = np.where(np.arange(len(highest)) < conserve.shape[0], 0, -np.inf)
    flows = conserve.shape[1]
    least, most, gain = (
        np.zeros(flows + links + 1),
        np.full(flows + links + 1, np.inf),
        np.zeros(flows + links + 1),
    )
    if counts is not None:
        least[flows:-1] = most[flows:-1] = counts
    gain[-1] = -1
    found = optimize.milp(
        gain,
        constraints=optimize.LinearConstraint(rows, lowest, highest),
        bounds=optimize.Bounds(least, most),
        integrality=np.concatenate([np.zeros(flows), np.full(links, whole), [0]]),
        options={"time_limit": SOLVER_LIMIT_S, "mip_rel_gap": 0.005} if whole else {},
    )
    return found.x[-1], found.x[flows:-1]


def best_fixed(design: Design, day: np.ndarray) -> tuple[float, np.ndarray, float]:
    """With hindsight: its factor, its lightpaths, and a factor that no fixed design can pass.

    Each round also designs for the step that the last design carried worst. Whole lightpaths are sought only
    on the links that the best design with parts of lightpaths uses, or the solver would find none in time.
    """
    busiest = np.maximum(day.sum(axis=1), day.sum(axis=2)) / design.transceivers
    chosen, best = {int(busiest.max(axis=1).argmax())}, (0.0, np.zeros(0))
    for _ in range(ROUNDS):
        bound, parts = carry(design, day[sorted(chosen)], None)
        used = [at for at, link in enumerate(design.links) if parts[at] > 0.1 or link.lightpaths]
        fewer = replace(design, links=tuple(design.links[at] for at in used))
        promised, own = carry(fewer, day[sorted(chosen)], None, whole=True)
        factors = [carry(fewer, one[None], own.round())[0] for one in day]
        if min(factors) > best[0]:
            best = min(factors), np.bincount(used, own.round(), len(design.links))
        if min(factors) >= 0.995 * promised:
            break
        chosen.add(int(np.argmin(factors)))
    return *best, bound


def loss(routing: Routing, layer: Optical, day: np.ndarray, factor: float) -> float:
    payload_bps = factor * RATE_BPS * SIZE_BYTES / (SIZE_BYTES + HEADER_BYTES)
    starts_s = [0, *(LEAD_S + STEP_S * step for step in range(1, len(day)))]
    flows = []
    for a, b in zip(*np.nonzero(day.sum(axis=0)), strict=True):
        rates_bps = (payload_bps * day[:, a, b]).tolist()
        flows.append(
            Flow(int(a), int(b), float(np.mean(rates_bps)), steps=tuple(map(Step, starts_s, rates_bps)))
        )
    scenario = Scenario(
        topology=layer.design.topology,
        control=routing,
        optical=layer,
        flows=tuple(flows),
        warmup_s=LEAD_S,
        duration_s=LEAD_S + STEP_S * len(day),
        control_scale=0.001,
    )
    with tempfile.TemporaryDirectory() as folder:
        return float(play.run(scenario, "sim", Path(folder)).tables["totals"][0]["loss"])


def lossless_load(name: str, routing: Routing, layer: Optical, day: np.ndarray) -> float:
    """By bisection on a logarithmic scale. It is 0 if every load that was tried lost too much."""
    low, high, found = LEAST_LOAD, MOST_LOAD, 0.0
    for _ in range(BISECTIONS):
        load = (low * high) ** 0.5
        lost = loss(routing, layer, day, load)
        print(f"  {name} at a load of {load:.3f} loses {lost:.4%}", flush=True)
        low, high, found = (load, high, load) if lost <= LOSSLESS else (low, load, found)
    return found


def read_day(file: Path, fibres: Topology) -> np.ndarray:
    series, nodes = load_series(file, fibres, 1), len(fibres.nodes)
    day = np.zeros((len(series.rates_bps), nodes, nodes))
    for step, matrix in enumerate(day):
        for demand in series.demands(step):
            matrix[demand.source, demand.destination] = demand.rate_bps
    return day / day.max()


def share_transceivers(fibres: Topology, day: np.ndarray) -> dict[str, int]:
    peaks = np.maximum(day.sum(axis=1), day.sum(axis=2)).max(axis=0)
    degrees = np.array([len(ports) for ports in fibres.ports])
    counts = degrees + np.round(peaks / peaks.sum() * SHARED_PER_FIBRE * degrees.sum())
    return {node.name: int(count) for node, count in zip(fibres.nodes, counts, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("series", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="of adapt")
    parser.add_argument("--toll", action="append", default=[], metavar="KEY=VALUE", help="of toll")
    asked = parser.parse_args()
    toll = Routing.find("toll", {"period": TOLL_PERIOD} | dict(pair.split("=") for pair in asked.toll))
    fibres = load_topology(asked.network)
    fibres = fibres.with_shapes([Shape(RATE_BPS, port.shape.delay_s) for port in fibres.channels])
    day, names = read_day(asked.series, fibres), [node.name for node in fibres.nodes]
    equipment = {"policy": "", "transceivers": share_transceivers(fibres, day), "wavelengths": 96}
    settings = {"period": ADAPT_PERIOD} | dict(pair.split("=") for pair in asked.set)
    adapt = plan_layer(OpticalSection(**equipment), fibres, PolicySpec.find("adapt", settings), True)

    factor, counts, bound = best_fixed(adapt.design, day)
    day *= factor
    ceiling = min(carry(adapt.design, one[None], None)[0] for one in day)
    print("A load of 1 just fits the best fixed design in the day's worst step, under the best routing.")
    print(f"No fixed design, even with parts of lightpaths, could fit more than {bound / factor:.3f}.")
    print(f"A new design for each step, even with parts of lightpaths, could fit at most {ceiling:.3f}.")
    links = [
        {"ends": [names[link.a], names[link.b]], "lightpaths": int(count)}
        for link, count in zip(adapt.design.links, counts, strict=True)
        if count
    ]
    fixed = plan_layer(OpticalSection(**equipment, links=links), fibres, PolicySpec.find("fixed"), False)
    with ProcessPoolExecutor() as pool:
        layers = {"adapt": adapt, "the best fixed design": fixed}
        found = {name: pool.submit(lossless_load, name, toll, layer, day) for name, layer in layers.items()}
    for name, load in found.items():
        print(f"With {name}, toll carries a load of {load.result():.3f} and loses at most {LOSSLESS:.1%}.")


if __name__ == "__main__":
    main()
