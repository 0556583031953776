"""The built package, apart from the checkout. `tools/test-install` also fetches its dependencies afresh."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.emulation
@pytest.mark.timeout(400)
def test_a_wheel_runs_beside_a_users_own_modules(tmp_path):
    source, env, home = tmp_path / "source", tmp_path / "env", tmp_path / "home"
    litter = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "__pycache__", "build", "results", "tests")
    shutil.copytree(ROOT, source, symlinks=True, ignore=litter)
    shutil.copytree(ROOT / "results/reference", source / "results/reference")
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-index", "--no-build-isolation", source]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    shutil.rmtree(source)

    venv.create(env, symlinks=True)
    (packages,) = env.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # From Python 3.12, this file of setuptools is what gives Mininet its distutils.
    shutil.copy(Path(sysconfig.get_path("purelib"), "distutils-precedence.pth"), packages)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"routebed"}
        wheel.extractall(packages)
    kept = {path.name for path in packages.glob("routebed/experiments/reference/runs/experiment-1/*/*")}
    assert kept == {"summary.json", "reruns.json"}
    for name in "controllers/routers/templates/frr-ospf.conf.j2", "testbed/mininet/apt-install.sh":
        assert (packages / "routebed" / name).is_file()

    home.mkdir()
    for name in ("basics", "topologies", "controllers", "testbed", "experiments"):
        (home / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    narrowed = ["part=load", "method=nrei", "load=4", "duration=60s"]
    command = [env / "bin/python", "-m", "routebed.cli", "run", "1", "--out", "out"]
    command += [f"--set={setting}" for setting in narrowed]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (home / "out/report.html").exists()
