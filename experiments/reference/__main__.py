"""Keeps the reference results: `python -m routebed.experiments.reference DIR...`.

It copies the small parts of each result directory to results/reference/NAME/ENGINE-PROFILE/, in place of
the earlier run there, and writes the results pages from all that results/reference/ then holds.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.experiments.reference import keeping, measurements, trials


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m routebed.experiments.reference", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="*", type=Path, help="a result directory")
    parser.add_argument("--into", type=Path, default=Path("results"), help="instead of results/")
    parser.add_argument(
        "--trials",
        metavar="N",
        action="append",
        default=[],
        help="run the trials of this experiment's causes",
    )
    parser.add_argument(
        "--check", action="store_true", help="write nothing; judge the Mininet runs again from their tables"
    )
    parser.add_argument(
        "--reruns", action="store_true", help="each DIR has another seed; keep its values, to tell the noise"
    )
    given = parser.parse_args(arguments)
    if given.check and (given.folders or given.trials or given.reruns):
        parser.error("--check writes nothing; give it by itself")
    try:
        if given.check:
            return _check(given.into)
        keeping.add_reruns(given.into, given.folders if given.reruns else [])
        tried = dict(map(trials.run_trials, given.trials))
        keeping.update(given.into, [] if given.reruns else given.folders, tried)
    except (InputError, RunError, OSError) as error:
        print(f"routebed: {error}", file=sys.stderr)
        return 1 if isinstance(error, RunError) else 2
    for run in keeping.read_summaries(given.into):
        if unexplained := [
            claim["id"] for claim in run["claims"] if claim["verdict"] == "differs" and not claim["note"]
        ]:
            where = f"{run['name']} ({run['engine']}, {run['profile']})"
            print(f"routebed: {where} gives no cause for {', '.join(unexplained)}", file=sys.stderr)
    print(given.into / "README.md")
    return 0


def _check(root: Path) -> int:
    folders = sorted(path.parent for path in root.glob(f"reference/*/*/{measurements.FILE}"))
    if not folders:
        raise InputError(f"{root} holds no Mininet run; give the folder that has reference/ with --into")
    changed = {folder: measurements.changed_claims(folder) for folder in folders}
    for folder, ids in changed.items():
        print(f"{folder}: {'changed: ' + ', '.join(ids) if ids else 'every claim comes out as published'}")
    return int(any(changed.values()))


if __name__ == "__main__":
    sys.exit(main())
