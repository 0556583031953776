import pytest

from routebed.testbed import play


@pytest.fixture
def simulate(tmp_path):
    return lambda scenario: play.run(scenario, "sim", tmp_path).tables
