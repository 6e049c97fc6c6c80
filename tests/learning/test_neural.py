import copy
from functools import cache

import numpy as np
import pytest
import torch
from helpers import agent_of, information, study_settings

from quantmimo import Impairment
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.learning.estimators.objectives import Cortical, Mine, Mmie, Smile
from quantmimo.link.links import Links
from quantmimo.link.modes import squared_norms


@pytest.mark.parametrize("objective", [Cortical(1.0), Cortical(2.5), Mine(0.1), Smile(9.0), Mmie()])
def test_the_true_ratio_gives_the_information_and_is_stationary(objective):
    matrix, probabilities = (
        np.random.default_rng(0).dirichlet(np.ones(4), 3),
        np.array([0.2, 0.3, 0.5]),
    )
    joint = torch.tensor(probabilities[:, None] * matrix)
    product = joint.sum(1, keepdim=True) * joint.sum(0)
    ratio = (joint / product).log().requires_grad_()
    bits = objective.double().nats(ratio, joint, product).item() / np.log(2)
    assert bits == pytest.approx(information(matrix, probabilities))
    objective.gain(ratio, joint, product).backward()
    assert ratio.grad.abs().max() < 1e-9


def problems(agent, rng, count):
    links = Links.from_channels(np.ones((count, 1, 1)), rng.uniform(-10, 40, count), 1)
    starts = agent.mdp.starts[rng.integers(len(agent.mdp.starts), size=count), None]
    return agent.mdp.step(starts, 0.05 * rng.standard_normal((count, 1, agent.layout.size))), links


@cache
def taught(name, starts="portfolio"):
    agent, rng = (
        agent_of(study_settings("scenario=siso", f"estimator={name}", f"mdp.starts={starts}"), 1),
        np.random.default_rng(0),
    )
    optimizer = torch.optim.Adam(agent.estimator.parameters(), 4e-3)
    for _ in range(180):
        optimizer.zero_grad()
        sum(agent.estimator.losses(*problems(agent, rng, 64), rng, 0.45).values()).backward()
        optimizer.step()
    return agent


@pytest.mark.parametrize("name", ["cortical", "mine", "smile", "mmie"])
def test_estimators_learn_capacity_within_the_power_budget(name):
    agent, rng = taught(name), np.random.default_rng(1)
    states, links = problems(agent, rng, 100)
    estimate = agent.estimator.estimate(states, links, rng, 32)
    exact = ExactEstimator(agent.layout).estimate(states, links, rng)
    assert np.abs(estimate.bits - exact.bits).mean() < 0.03
    costs = squared_norms(agent.layout.split(states).points)
    assert (estimate.probabilities * costs).sum(-1).max() < 1 + 1e-4


def test_the_estimate_is_differentiable_through_the_channel():
    agent, rng = taught("cortical"), np.random.default_rng(1)
    links = Links.from_channels(np.ones((1, 1, 1)), 12.0, 1)
    state = np.array([[[1, 1, 1, -0.8, 0.25, 0.8, -1.1, -0.4, 0.4, 1.1, 0.3]]])
    tensor = torch.tensor(state, dtype=torch.float32, requires_grad=True)
    agent.estimator(tensor, links, rng, 512)[0].sum().backward()
    nudge = 0.01 * np.eye(11)[4]
    exact = ExactEstimator(agent.layout, gap_bits=1e-7).estimate(
        np.hstack([state + nudge, state - nudge]), links, rng
    )
    slope = (exact.bits[0, 0] - exact.bits[0, 1]) / 0.02
    assert slope < -0.1
    assert tensor.grad[0, 0, 4].item() == pytest.approx(slope, rel=0.4)


@pytest.mark.parametrize("name", ["cortical", "mmie"])
def test_the_slope_points_where_the_exact_one_does(name):
    agent, rng = taught(name, "learned"), np.random.default_rng(1)
    vectors, links = problems(agent, rng, 200)
    telling = (links.snr_db > 0) & (links.snr_db < 15)
    vectors, links = vectors[telling], links[telling]
    thresholds = [
        agent.layout.split(estimator.slope(vectors, links, rng, 32)).thresholds.ravel()
        for estimator in (agent.estimator, ExactEstimator(agent.layout))
    ]
    assert np.linalg.norm(thresholds[0] - thresholds[1]) < 0.3 * np.linalg.norm(thresholds[1])


class InNumpy(Impairment):
    def at_antennas(self, signal, noise, conditions):
        return torch.from_numpy(np.clip((signal + noise).numpy(), -50, 50))


def test_hardware_that_torch_cannot_differentiate_still_gives_a_slope():
    agent = taught("cortical", "learned")
    vectors, links = problems(agent, np.random.default_rng(1), 20)
    links = Links.from_channels(np.ones((20, 1, 1)), 8.0, 1)
    opaque = copy.copy(agent.estimator)
    opaque.impairment = InNumpy()
    ideal, found = (
        each.slope(vectors, links, np.random.default_rng(2), 32)
        for each in (agent.estimator, opaque)
    )
    assert np.linalg.norm(found - ideal) < 0.1 * np.linalg.norm(ideal)
