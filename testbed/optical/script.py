"""The course of a lightpath run, the same on both engines."""

from routebed.testbed.optical import switching
from routebed.testbed.optical.bench import Bench
from routebed.testbed.optical.plant import Plant
from routebed.testbed.optical.requests import Requests
from routebed.testbed.scenario import Progress, Row, StopController

_DRAIN_HOLDINGS = 5
_LEAST_DRAIN_S = 2.0
_REPORTS = 100


def perform(plant: Plant, progress: Progress) -> dict[str, list[Row]]:
    """Bring the network up, run the experiment, and return its tables."""
    setup = plant.setup
    bench = Bench(plant)
    bench.start()
    requests = Requests(bench, setup.trace)
    switcher = switching.Switcher(bench, requests, setup.switching) if setup.switching else None
    plant.begin()
    origin = plant.now()
    if switcher:
        switcher.begin()
    requests.counted_from = origin + setup.warmup_s
    requests.generate(setup.streams, origin, origin + setup.duration_s)
    for counter in (bench.packets, bench.bytes):
        plant.at(requests.counted_from, counter.clear)
    for event in setup.events:
        if isinstance(event, StopController):
            plant.at(origin + event.at_s, bench.stopped.update, range(len(bench.nodes)))
        else:
            plant.at(origin + event.at_s, plant.apply, event)
    for report in range(1, _REPORTS + 1):
        plant.run(origin + setup.duration_s * report / _REPORTS)
        progress(report / _REPORTS)
    messages: list[Row] = [
        {"protocol": name, "packets": packets, "bytes": bench.bytes[name]}
        for name, packets in sorted(bench.packets.items())
    ]
    # Leaving out the requests that still wait would hide the longest delays.
    drain_s = max([_LEAST_DRAIN_S, *(_DRAIN_HOLDINGS * stream.holding_s for stream in setup.streams)])
    plant.run(plant.now() + drain_s, lambda: not requests.waiting)
    tables = {**requests.tables(origin), "messages": messages}
    if switcher:
        capture = plant.finish_traffic()
        tables |= {"switchings": switching.rows(capture, switcher.branch, origin), "tcp": capture.tcp}
    return tables
