"""Designing with a policy. The estimator alone picks the state and its probabilities."""

import numpy as np

from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.mdp import Mdp
from quantmimo.learning.policy import Policy
from quantmimo.link.links import Links

STEP_EFFORT = 4
SHORTLIST_SAVING = 4
MIN_IMPROVEMENT_BITS = 1e-4
LINKS_PER_BATCH = 512


def choose(
    mdp: Mdp,
    estimator: Estimator,
    candidates: np.ndarray,
    links: Links,
    rng: np.random.Generator,
    effort: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The best of each link's candidates [links, candidates, width], judged on fresh samples.

    Returns the states, their probabilities, their estimated rates, and the number of evaluations.
    """
    estimate = estimator.estimate(candidates, links, rng, effort)
    best = np.arange(len(links)), mdp.reward(candidates, estimate).argmax(axis=1)
    states = candidates[best][:, : mdp.layout.size]
    return states, estimate.probabilities[best], estimate.bits[best], estimate.bits.size


def shortlist(
    mdp: Mdp,
    estimator: Estimator,
    candidates: np.ndarray,
    links: Links,
    rng: np.random.Generator,
    effort: int,
    count: int,
) -> np.ndarray:
    """The best `count` of each link's candidates, at a fraction of the final effort."""
    estimate = estimator.estimate(candidates, links, rng, max(1, effort // SHORTLIST_SAVING))
    order = np.argsort(-mdp.reward(candidates, estimate), axis=1, kind="stable")
    return np.take_along_axis(candidates, order[:, :count, None], axis=1)


def walk(
    policy: Policy,
    mdp: Mdp,
    estimator: Estimator,
    starts: np.ndarray,
    links: Links,
    rng: np.random.Generator,
    max_steps: int,
    patience: int,
) -> tuple[np.ndarray, int]:
    """The best state on the policy's path from each of `starts` [links, starts, size].

    A link stops once `patience` steps have improved none of its paths. Also returns the number of
    rate evaluations.
    """
    best = starts.copy()
    evaluations = 0
    for at in range(0, len(links), LINKS_PER_BATCH):
        active = np.arange(at, min(at + LINKS_PER_BATCH, len(links)))
        current = starts[active]
        for done in range(0, max_steps, patience):
            batch = links[active]
            path = [best[active]]
            context = policy.context(batch)
            for _ in range(min(patience, max_steps - done)):
                mean, std = policy.act(current, context)
                current = mdp.step(current, mean + std * rng.standard_normal(mean.shape))
                path.append(current)
            # The holder is judged again beside its challengers, on the same samples.
            states = np.stack(path, axis=2).reshape(-1, len(path), mdp.width)
            estimate = estimator.estimate(states, batch.repeat(starts.shape[1]), rng, STEP_EFFORT)
            rewards = mdp.reward(states, estimate)
            evaluations += rewards.size
            best[active] = states[np.arange(len(states)), rewards.argmax(1)].reshape(current.shape)
            gain = (rewards.max(axis=1) - rewards[:, 0]).reshape(len(active), -1).max(axis=1)
            improving = gain > MIN_IMPROVEMENT_BITS
            active = active[improving]
            current = current[improving]
            if not len(active):
                break
    return best, evaluations
