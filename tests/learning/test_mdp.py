import itertools

import numpy as np
import pytest
import torch
from helpers import agent_of, one_bit_rate, study_settings
from scipy import stats

from quantmimo.learning.estimators.interface import Estimate
from quantmimo.learning.reinforce import Tried, action_weights, objective_terms
from quantmimo.learning.small_links.finite_mdp import greedy_value, policy_iteration
from quantmimo.link.links import Links

FIXED = "mdp.starts=portfolio"


def test_a_step_adds_the_action_and_restores_order():
    mdp = agent_of(study_settings(FIXED, "adc.count=2", "adc.levels=4"), 2).mdp
    actions = np.random.default_rng(0).standard_normal(mdp.starts.shape)
    moved, added = (
        mdp.layout.split(mdp.step(mdp.starts, actions)),
        mdp.layout.split(mdp.starts + actions),
    )
    np.testing.assert_allclose(moved.points, added.points)
    np.testing.assert_allclose(moved.thresholds, np.sort(added.thresholds))
    np.testing.assert_allclose(np.linalg.norm(moved.rows, axis=-1), 1)


def test_the_grid_option_projects_every_entry():
    mdp = agent_of(study_settings(FIXED, "mdp.m=1.1", "mdp.delta=0.25"), 2).mdp
    states = mdp.step(mdp.starts, np.random.default_rng(0).standard_normal(mdp.starts.shape))
    assert set(np.unique(states)) == set(np.arange(-4, 5) / 4)


def test_only_power_over_the_budget_is_penalised():
    mdp = agent_of(study_settings("scenario=siso", "adc.count=1", "mdp.power_penalty=0.5"), 1).mdp
    states = np.array([[1, 0, -2, 2, 0]] * 2)
    estimate = Estimate(np.ones(2), np.array([[0.5, 0.5, 0], [0.1, 0.1, 0.8]]))
    assert mdp.reward(states, estimate) == pytest.approx([1 - 0.5 * 3, 1])


def test_the_paper_objective_is_as_written():
    settings = study_settings("algorithm.gradient=paper", "algorithm.discount=0.9").algorithm
    torch.manual_seed(0)
    mean, old_mean, action = torch.randn(3, 4, 5, 2)
    std, old_std = torch.rand(2, 4, 5, 2) + 0.5
    rewards = torch.rand(4, 5, 1)
    weights = torch.tensor(action_weights(Tried(None, None, None, rewards.numpy()), settings))
    gain, divergence = objective_terms(mean, std, old_mean, old_std, action[:, :, None], weights)
    log_probability = torch.tensor(stats.norm.logpdf(action, mean, std)).sum(-1)
    expected = (0.9 ** torch.arange(5) * log_probability * rewards[..., 0]).sum(1).mean()
    assert gain.item() == pytest.approx(expected.item(), rel=1e-5)
    ratio = old_std / std
    expected = (
        0.5 * (ratio**2 + ((mean - old_mean) / std) ** 2 - 1 - 2 * ratio.log()).sum(-1).mean()
    )
    assert divergence.item() == pytest.approx(expected.item(), rel=1e-5)


def test_each_snr_band_has_its_own_networks():
    agent = agent_of(study_settings("policy=banded"), 2)
    links = Links.from_channels(np.tile(np.eye(2), (3, 1, 1)), [-5, 5, 25], 2)
    states, context = agent.starts(links), agent.policy.context(links)
    before, _ = agent.policy.act(states, context)
    agent.policy.receiver[1][-1].bias.data += 1
    changed = (agent.policy.act(states, context)[0] != before).any(axis=(1, 2))
    assert changed.tolist() == [False, True, False]


def test_policy_iteration_agrees_with_value_iteration():
    rewards = np.random.default_rng(0).random((5, 5, 5)) ** 8
    values = np.zeros_like(rewards)
    for _ in range(150):
        worth = np.pad(rewards + 0.8 * values, 1, constant_values=-np.inf)
        shifts = itertools.product(range(3), repeat=3)
        values = np.max([worth[a : a + 5, b : b + 5, c : c + 5] for a, b, c in shifts], axis=0)
    np.testing.assert_allclose(policy_iteration(rewards, 1, 0.8)[0], values, atol=1e-8)


def test_the_greedy_value_nears_the_optimum_from_below():
    grids = [(1, 1), (2, 1), (3, 0.5), (3, 0.125)]
    gaps = [one_bit_rate(7) - greedy_value(7, *grid, 0.99, 2.0).value_bits for grid in grids]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 0.4
    assert 0 <= gaps[-1] < 0.01
