"""Algorithm 1 of the paper: REINFORCE with a KL penalty, in alternation with the estimator.

`iteration` is the body of its loop. A receiver that tunes itself takes the same `improve` step, on
actions that it has tried on its own hardware.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.distributions import Normal, kl_divergence

from quantmimo.config.learning_settings import AlgorithmSettings, UpdateSettings
from quantmimo.errors import DivergedError
from quantmimo.learning.agent import Agent
from quantmimo.learning.environments import Environments
from quantmimo.learning.mdp import Mdp
from quantmimo.learning.policy import Policy
from quantmimo.link.arrays import like
from quantmimo.link.links import Links

Descend = Callable[[Tensor, bool], None]  # An optimiser's step on a loss, and if it is the last.
RATE_FLOOR_BITS = 0.2  # Advantages are relative to the rate, or weak links would teach nothing.
ADVANTAGE_LIMIT = 5.0  # In units of the policy's standard deviation.


class Rollout(NamedTuple):
    """Arrays are [trajectories, steps, ...]. A trajectory follows the first action of each step."""

    states: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    actions: np.ndarray  # [trajectories, steps, actions, size]
    successors: np.ndarray  # The state after each action.


class Tried(NamedTuple):
    """Actions of the old policy, with their rewards. Arrays are [trajectories, steps, ...]."""

    mean: np.ndarray
    std: np.ndarray
    actions: np.ndarray  # [trajectories, steps, actions, size]
    rewards: np.ndarray  # [trajectories, steps, actions], in bits.
    slopes: np.ndarray = np.zeros(1)  # Of the reward by the action, if they are known.


class Iteration(NamedTuple):
    metrics: dict[str, float]
    last_states: np.ndarray  # [trajectories, 1, width]
    links: Links


def iteration(
    agent: Agent,
    environments: Environments,
    train_estimator: Callable[[np.ndarray, Links], dict[str, float]],
    descend: Descend | None,
    rng: np.random.Generator,
) -> Iteration:
    """While the estimator warms up there is no `descend`, and the policy stays as it is."""
    policy, mdp, estimator = agent.policy, agent.mdp, agent.estimator
    settings = environments.settings

    # Draw an SNR and a channel for each of M trajectories, and collect T steps of each.
    states, links = environments.begin(rng, agent.starts)
    rollout = roll_out(policy, mdp, states, links, settings, rng)
    successors = rollout.successors.reshape(-1, *rollout.successors.shape[2:])
    step_links = links.repeat(settings.horizon)

    # Train the estimator on the states that the policy now reaches.
    metrics, followed = train_estimator(successors, step_links), None

    if descend is not None:
        # Each action's reward is the estimated rate of the state that it leads to.
        judged = successors if settings.reinforce_weight else successors[:, :1]
        rewards = mdp.reward(judged, estimator.estimate(judged, step_links, rng))
        rewards = rewards.reshape(*rollout.actions.shape[:2], -1)
        slopes = np.zeros(1)
        if settings.pathwise_weight:  # Back through the estimator and the channel.
            slopes = estimator.pathwise_slope(rollout.successors[:, :, 0], links, rng)

        # Take K epochs of ascent on J.
        visited = policy.tensor(rollout.states[..., : mdp.layout.observed_size])
        context, slopes = policy.context(links), slopes[..., : mdp.layout.size]
        given = rollout.mean, rollout.std, rollout.actions, rewards, slopes
        metrics |= improve(lambda: policy(visited, context), Tried(*given), settings, descend)
        followed = rewards[..., 0]

    environments.end(rng, rollout.successors[:, -1, 0], followed)
    return Iteration(metrics, rollout.successors[:, -1, :1], links)


def improve(
    distribution: Callable[[], tuple[Tensor, Tensor]],
    tried: Tried,
    settings: UpdateSettings,
    descend: Descend,
) -> dict[str, float]:
    """Ascends J = E sum_i weight_i ln pi(a_i | s_i) - beta E KL(pi_old || pi) + a pathwise term.

    `distribution` gives the policy's present mean and standard deviation at the states tried.
    """
    arrays = tried.mean, tried.std, tried.actions, action_weights(tried, settings), tried.slopes
    for left in reversed(range(settings.epochs)):
        mean, std = distribution()
        *collected, slopes = (like(each, mean) for each in arrays)
        gain, divergence = objective_terms(mean, std, *collected)
        pathwise = (slopes * mean).sum() / len(mean)
        gain = settings.reinforce_weight * gain + settings.pathwise_weight * pathwise
        descend(settings.kl_weight * divergence - gain, not left)
    return {
        "policy/reward": float(tried.rewards.mean()),
        "policy/kl": divergence.item(),
        "policy/std": float(tried.std.mean()),
    }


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
    current, observed = states[:, None], mdp.observer(links, rng)
    for step in range(settings.horizon):
        current = observed(current)
        mean, std = policy.act(current, context)
        steps.append((current, mean, std))
        current = mdp.step(current, mean + std * noise[:, step, :1])
    if not np.isfinite(current).all():
        raise DivergedError("The policy's action is NaN.")
    visited, mean, std = (np.concatenate(arrays, axis=1) for arrays in zip(*steps, strict=True))
    actions = mean[:, :, None] + std[:, :, None] * noise
    return Rollout(visited, mean, std, actions, mdp.step(visited[:, :, None], actions))


def action_weights(tried: Tried, settings: UpdateSettings) -> np.ndarray:
    """What multiplies each log-probability: gamma^i r_i, or gamma^i times an advantage."""
    rewards = tried.rewards
    if settings.gradient == "mirrored":
        baseline = rewards.mean(axis=-1, keepdims=True)
        rewards = (rewards - baseline) / (baseline.clip(0, 1) + RATE_FLOOR_BITS)
        # At high SNR the reward is a staircase, and one step of it would swamp the batch.
        limit = ADVANTAGE_LIMIT * tried.std.mean(axis=-1, keepdims=True)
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
