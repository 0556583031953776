import pytest

from routebed.testbed import engines


@pytest.fixture
def simulate(tmp_path):
    return lambda setup: engines.run(setup, "sim", tmp_path).tables
