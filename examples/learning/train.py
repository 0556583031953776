"""Learns to split each pair's traffic over three paths, with numpy alone, and saves policy.npy.

    python examples/learning/train.py abilene.txt --series abilene-day.txt --unit '8/3 bit/s'

The method is Williams's REINFORCE, on the linear policy of learned.py. It trains on the first two thirds of a
series, and is tested on the rest. With no series it trains and is tested on the network's own demands.
"""

import argparse
from pathlib import Path

import numpy as np
from learned import SPACES, features, shares

import routebed

NOISE, RATE = 0.5, 0.5
POLICY = Path("policy.npy")


def train(env, episodes, seed):
    random = np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    weights = np.zeros((env.action_space.shape[0], len(features(observation))))
    for episode in range(episodes):
        (observation, _), seen, noises, rewards, ended = env.reset(), [], [], [], False
        while not ended:
            seen.append(features(observation))
            noises.append(random.standard_normal(len(weights)))
            observation, reward, _, ended, _ = env.step(shares(weights @ seen[-1] + NOISE * noises[-1]))
            rewards.append(reward)
        # Traffic changes slowly, so a step is judged against the steps before and after it.
        advantages = rewards - np.convolve(np.pad(rewards, 1, "reflect"), [0.5, 0, 0.5], "valid")
        gradient = (np.transpose(noises) * advantages) @ seen / len(seen) / (advantages.std() or 1)
        weights += RATE * (1 - episode / episodes) * gradient
    return weights


def score(env, policy):
    """The busiest link's load over the optimum's, on average over one episode."""
    (observation, _), ratios, ended = env.reset(seed=0), [], False
    while not ended:
        observation, reward, _, ended, _ = env.step(policy(observation))
        ratios.append(-reward)
    return np.mean(ratios)


def main(given):
    traffic, first, rest = {"load": 0.8}, (0, 1), (0, 1)
    if given.series:
        traffic, first, rest = traffic | {"series": given.series, "unit": given.unit}, (0, 2 / 3), (2 / 3, 1)
    training = routebed.make_env(given.topology, "flow", part=first, **traffic, **SPACES)
    np.save(POLICY, weights := train(training, given.episodes, given.seed))

    testing = routebed.make_env(given.topology, given.test_on, part=rest, **traffic, **SPACES)
    learned = score(testing, lambda observation: shares(weights @ features(observation)))
    equal_weights = routebed.make_env(given.topology, given.test_on, part=rest, **traffic, actions="weights")
    ecmp = score(equal_weights, lambda _: np.zeros(equal_weights.action_space.shape))
    print(f"The busiest link over the optimum's: learned {learned:.2f}, ECMP on hop counts {ecmp:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topology", nargs="?", default="japan")
    parser.add_argument("--series", help="a file of traffic matrices")
    parser.add_argument("--unit", help="the unit of its numbers")
    parser.add_argument("--episodes", type=int, default=1200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--test-on", choices=["flow", "sim", "mininet"], default="flow")
    given = parser.parse_args()
    if POLICY.exists():
        parser.error(f"{POLICY} is here already; move it away, or run in another folder")
    try:
        main(given)
    except routebed.InputError as error:
        parser.error(str(error))
