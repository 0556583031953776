import numpy as np
import pytest

import routebed

DIAMOND = """
format: 1
nodes: [a, b, c, d]
defaults: {rate: 1Mbps, delay: 2ms}
links:
  - [a, b]
  - [b, d]
  - [a, c]
  - [c, d]
"""


@pytest.fixture
def diamond(tmp_path):
    """Two paths of 1 Mbit/s from a to d. The first has the channels 0 and 2, and the second 4 and 6."""
    (path := tmp_path / "diamond.yaml").write_text(DIAMOND)
    return path


@pytest.fixture
def make(diamond):
    """`make(engine, **settings)` gives an environment in which a sends to d, by default at a load of 0.4."""
    made = []

    def make(engine="flow", **settings):
        traffic = {} if "series" in settings else {"demands": {("a", "d"): 0.8e6}, "load": 0.4}
        made.append(routebed.make_env(diamond, engine, **traffic | {"scale": 1} | settings))
        return made[-1]

    yield make
    for env in made:
        env.close()


@pytest.fixture
def ramp(tmp_path):
    """A series of ten matrices, in the i-th of which a sends (i + 1) * 100 kbit/s to d."""
    rows = [f"{step},a,d,{100 * (step + 1)}kbps" for step in range(10)]
    (path := tmp_path / "ramp.csv").write_text("\n".join(["time,source,destination,rate", *rows]))
    return path


@pytest.fixture
def split():
    """`split(env, 0.3, 0.7)` is the action that gives those shares to the paths from a to d."""

    def split(env, *shares):
        action = np.zeros((len(env.pairs), len(env.action_space.low) // len(env.pairs)))
        action[env.pairs.index((0, 3)), : len(shares)] = shares
        return action.ravel()

    return split
