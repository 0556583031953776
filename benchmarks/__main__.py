"""Measures routebed beside its peers and prints a Markdown table. Exit status 1 means a missed target."""

import argparse
import shutil
import sys

from benchmarks import fluid, learning, lightpaths, links, load, optimum, routers, scale, simulator, switches
from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet import doctor

BENCHMARKS = {
    "tcp": (load.tcp, []),
    "crossings": (load.crossings, []),
    "scale": (scale.native, []),
    "routers": (routers.convergence, []),
    "rate": (links.rate, ["wirefilter", "cc"]),
    "delay": (links.delay, ["wirefilter", "cc"]),
    "switches": (switches.speed, []),
    "memory": (switches.memory, []),
    "optimum": (optimum.speed, []),
    "lightpaths": (lightpaths.speed, []),
    "study": (fluid.study, []),
    "flow": (fluid.growth, []),
    "learning": (learning.speed, []),
    "sim": (simulator.speed, ["ns", "c++"]),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)"
    )
    names = parser.parse_args().names or [*BENCHMARKS]
    for name in names:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark {name!r}; use {', '.join(BENCHMARKS)}")
        for program in BENCHMARKS[name][1]:
            if not shutil.which(program):
                parser.error(f"{name} needs {program}; `sudo make benchmark` installs it")
    print("| Measure | routebed | Beside | Ratio | Target | |\n|---|---|---|---|---|---|")
    status = 0
    for name in names:
        try:
            if name not in ("optimum", "lightpaths", "study", "flow", "learning", "sim"):
                doctor.require("wire")
            for figure in BENCHMARKS[name][0]():
                print("|", " | ".join(figure.cells()), "|", flush=True)
                status |= not figure.met
        except (InputError, RunError) as error:
            print(f"{name} could not be measured: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
