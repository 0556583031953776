from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def pool():
    """Daemons mostly wait for their timers, so a module starts all its networks at once."""
    with ThreadPoolExecutor(8) as pool:
        yield pool


@pytest.fixture(scope="module")
def models():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[4])
        return import_module("benchmarks.router_models")
