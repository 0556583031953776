"""The policy that train.py learns, as an algorithm: `routebed compare japan --algorithms learned.py,toll`."""

from functools import cached_property

import numpy as np

import routebed

SPACES = {"actions": "splits", "paths": 3, "observe": ["utilisation"]}


def features(utilisation):
    """A constant, and then how much busier each link is than the others, whatever the load."""
    relative = utilisation / max(utilisation.max(), 1e-9)
    return np.append(1, relative - relative.mean())


def shares(scores):
    """Each pair's traffic is split by the softmax of its paths' scores."""
    by_pair = scores.reshape(-1, SPACES["paths"])
    return np.exp(by_pair - by_pair.max(axis=1, keepdims=True)).ravel()


class Learned(routebed.LearnedAlgorithm):
    spaces = SPACES

    @cached_property
    def weights(self):
        return np.load("policy.npy")

    def act(self, observation):
        return shares(self.weights @ features(observation))
