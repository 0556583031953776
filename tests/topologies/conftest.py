import subprocess
import sys
from pathlib import Path

import pytest

from routebed.basics.errors import InputError
from routebed.topologies.load import load_topology


@pytest.fixture
def write(tmp_path):
    def write(content, name="net"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """Loads a text from a file whose name says nothing of its format."""
    return lambda content, name="net": load_topology(write(content, name))


@pytest.fixture
def refusal(load):
    def refusal(content, name="net"):
        with pytest.raises(InputError) as caught:
            load(content, name)
        return str(caught.value)

    return refusal


@pytest.fixture
def public_files():
    folder = Path(__file__).parents[3] / "shared" / "topology-files"
    if not folder.is_dir():
        pytest.skip("the public topology files are not beside the repository")
    return folder


@pytest.fixture
def routebed(tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "routebed.cli", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    return run
