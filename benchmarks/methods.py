"""`routebed compare` on GEANT in the simulator, beside the same command of an earlier commit."""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figure import Figure
from routebed import Results
from routebed.basics.errors import RunError

BASELINE = "7de5419"
METHODS = "static,ecmp,nrei,alf,sqb,pu,ospf,lfa,sbr-lp,sbr-hara,sbr,rip,spf,lbr"
NETWORK_VARIABLE = "ROUTEBED_GEANT"
"""Names REPETITA's Geant2009.graph. Its licence is not stated, so the repository holds no copy."""
SCALE = "0.0015"
"""What the baseline picks for this network. It is given, because later commits may pick another."""
_ROOT = Path(__file__).resolve().parents[1]


def speed() -> Iterator[Figure]:
    """The whole command's processor time counts: its imports, the optimum, the workers and the report."""
    network = _find_network()
    with TemporaryDirectory() as name:
        folder = Path(name)
        baseline = _build_baseline(folder)
        ours_s = _time_compare(_ROOT, network, folder / "ours")
        theirs_s = _time_compare(baseline, network, folder / "theirs")
        if _offered(folder / "ours") != _offered(folder / "theirs"):
            raise RunError(f"{BASELINE} was offered other traffic, so the times cannot be compared")
    measure = f"{len(METHODS.split(','))} methods on GEANT, simulated"
    yield Figure(measure, "s", ours_s, f"commit {BASELINE}", theirs_s, at_most=1 / 5)


def _find_network() -> Path:
    network = Path(os.environ.get(NETWORK_VARIABLE, "Geant2009.graph"))
    if not network.is_file():
        raise RunError(
            f"there is no file {network}; set {NETWORK_VARIABLE} to the path of Geant2009.graph, from"
            " data/2016TopologyZooUCL_inverseCapacity in github.com/svissicchio/Repetita"
        )
    return network.resolve()


def _build_baseline(folder: Path) -> Path:
    """The baseline's source tree, with its C core built in place."""
    tree, archive = folder / BASELINE, folder / "baseline.tar"
    tree.mkdir()
    _run(
        ["git", "-c", f"safe.directory={_ROOT}", "archive", f"--output={archive}", BASELINE],
        _ROOT,
        f"commit {BASELINE} cannot be read; run this in a git clone with the whole history",
    )
    _run(["tar", "-xf", str(archive)], tree, f"commit {BASELINE} cannot be unpacked")
    _run([sys.executable, "setup.py", "build_ext", "--inplace"], tree, f"commit {BASELINE} does not build")
    return tree


def _time_compare(tree: Path, network: Path, out: Path) -> float:
    """Processor seconds. A small run goes first, so that neither side pays for compiling its imports."""

    def compare(*arguments: str) -> None:
        command = [sys.executable, "-X", f"pycache_prefix={out.parent / 'bytecode'}", "-m", "routebed.cli"]
        _run([*command, "compare", *arguments, "--engine=sim", "--jobs=1"], tree, f"compare failed in {tree}")

    compare("ring", "--algorithms=static", f"--out={out}-small")
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    settings = f"--scale={SCALE}", "--load=0.8", "--warmup=12s", "--duration=10s"
    compare(str(network), f"--algorithms={METHODS}", *settings, f"--out={out}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def _offered(results: Path) -> object:
    return Results(results).query("SELECT method, source, destination, sent FROM flows ORDER BY 1, 2, 3")


def _run(command: list[str], tree: Path, fault: str) -> None:
    """Run a command in a source tree, whose `routebed` hides the installed one."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    try:
        done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    except OSError as error:
        raise RunError(f"{fault}: {error}") from None
    if done.returncode:
        raise RunError(f"{fault}:\n{done.stderr.strip()}")
