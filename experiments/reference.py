"""Keeps the reference results: `python -m routebed.experiments.reference DIR...`.

It copies the small parts of each result directory to results/reference/NAME/ENGINE-PROFILE/, in place of
the earlier run there, and writes results/README.md from all that results/reference/ then holds.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.experiments.analysis.reference import read_summaries, update


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m routebed.experiments.reference", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="*", type=Path, help="a result directory")
    parser.add_argument("--into", type=Path, default=Path("results"), help="instead of results/")
    given = parser.parse_args(arguments)
    try:
        update(given.into, given.folders)
    except (InputError, OSError) as error:
        print(f"routebed: {error}", file=sys.stderr)
        return 2
    for run in read_summaries(given.into):
        if unexplained := [
            claim["id"] for claim in run["claims"] if claim["verdict"] == "differs" and not claim["note"]
        ]:
            where = f"{run['name']} ({run['engine']}, {run['profile']})"
            print(f"routebed: {where} gives no cause for {', '.join(unexplained)}", file=sys.stderr)
    print(given.into / "README.md")
    return 0


if __name__ == "__main__":
    sys.exit(main())
