"""Algorithm 1: collecting trajectories, and REINFORCE with a KL penalty."""

from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.distributions import Normal, kl_divergence

from quantmimo.config.settings import AlgorithmSettings
from quantmimo.errors import DivergedError
from quantmimo.link.links import Links
from quantmimo.rl.mdp import Mdp
from quantmimo.rl.policy import Policy

RATE_FLOOR_BITS = 0.2
ADVANTAGE_LIMIT = 5.0  # In units of the policy's standard deviation.


class Rollout(NamedTuple):
    """Arrays are [trajectories, steps, ...]. A trajectory follows the first action of each step."""

    states: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    actions: np.ndarray  # [trajectories, steps, actions, size]
    successors: np.ndarray  # The state after each action.


def roll_out(
    policy: Policy,
    mdp: Mdp,
    states: np.ndarray,
    links: Links,
    settings: AlgorithmSettings,
    rng: np.random.Generator,
) -> Rollout:
    """No action depends on a reward, so the rewards can follow in one batch."""
    mirrored = settings.gradient == "mirrored"
    context = policy.context(links)
    shape = (len(states), settings.horizon, settings.pairs if mirrored else 1, mdp.layout.size)
    noise = rng.standard_normal(shape, dtype=np.float32)
    if mirrored:
        noise = np.concatenate([noise, -noise], axis=2)
    steps = []
    current = states[:, None]
    for step in range(settings.horizon):
        current = mdp.observed(current, links, context, rng)
        mean, std = policy.act(current, context)
        steps.append((current, mean, std))
        current = mdp.step(current, mean + std * noise[:, step, :1])
    if not np.isfinite(current).all():
        raise DivergedError("The policy's action is NaN.")
    visited, mean, std = (np.concatenate(arrays, axis=1) for arrays in zip(*steps, strict=True))
    actions = mean[:, :, None] + std[:, :, None] * noise
    return Rollout(visited, mean, std, actions, mdp.step(visited[:, :, None], actions))


def action_weights(
    rewards: np.ndarray, rollout: Rollout, settings: AlgorithmSettings
) -> np.ndarray:
    """What multiplies each log-probability: gamma^i r_i, or gamma^i times an advantage."""
    if settings.gradient == "mirrored":
        baseline = rewards.mean(axis=-1, keepdims=True)
        rewards = (rewards - baseline) / (baseline.clip(0, 1) + RATE_FLOOR_BITS)
        # At high SNR the reward is a staircase, and one step of it would swamp the batch.
        limit = ADVANTAGE_LIMIT * rollout.std.mean(axis=-1, keepdims=True)
        rewards = rewards.clip(-limit, limit)
    return settings.discount ** np.arange(rewards.shape[1])[:, None] * rewards


def objective_terms(
    mean: Tensor, std: Tensor, old_mean: Tensor, old_std: Tensor, actions: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """The two terms of J: E sum_i weight_i ln pi(a_i | s_i), and E KL(pi_old || pi)."""
    old, new = Normal(old_mean, old_std, False), Normal(mean, std, False)
    log_probability = new.log_prob(actions.movedim(2, 0)).sum(dim=-1).movedim(0, 2)
    gain = (weights * log_probability).mean(dim=-1).sum(dim=-1).mean()
    return gain, kl_divergence(old, new).sum(dim=-1).mean()
