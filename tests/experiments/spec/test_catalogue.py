"""Which file a typed name stands for."""

from pathlib import Path

import pytest

from routebed.experiments.spec.catalogue import built_in
from routebed.experiments.spec.experiment import Experiment


@pytest.mark.parametrize("typed", ["2", "experiment-2", built_in()["2"]])
def test_a_built_in_experiment_has_one_name_however_it_is_reached(write, typed):
    found = Experiment(str(typed))
    assert (found.name, found.outputs.title) == ("experiment-2", "NREI as one path slows down")


@pytest.mark.parametrize("name", ["experiment-2.yaml", "2-nrei-slow-path.yaml"])
def test_a_users_own_file_is_not_taken_for_a_built_in_one(write, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    found = Experiment(write(name, title="Mine"))
    assert (found.name, found.outputs.title) == (Path(name).stem, "Mine")
