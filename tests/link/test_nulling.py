"""Nulling against a general optimiser, and the gradient through it against nulling itself."""

import numpy as np
import pytest
import torch
from helpers import complex_normal
from scipy.optimize import minimize

from quantmimo.learning.real_sizes.steering import Steering
from quantmimo.link.arrays import of_unit_norm, squared
from quantmimo.link.hardware.nulling import Nulled, error_covariance, nulled

ANTENNAS = 256


def steered(channel, mix):
    found = nulled(channel, error_covariance(channel), of_unit_norm(mix.detach()))
    found = Nulled(found.weights / ANTENNAS**0.5, found.duals)
    wanted = of_unit_norm(mix @ channel.mH)
    return Steering.of(found, wanted.detach()).moving_with(wanted)


def heard(channel, mix):
    return squared(of_unit_norm(steered(channel, mix).rows) @ channel).sum()


def orthogonal_users(seed):
    """A free combiner would hear every mix of them equally well."""
    channel = torch.tensor(np.linalg.qr(complex_normal(seed, ANTENNAS, 3)).Q)
    return channel, of_unit_norm(torch.tensor(complex_normal(seed + 100, 1, 3)))


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_says_which_mix_phases_follow_better(seed):
    channel, mix = orthogonal_users(seed)
    (slope,) = torch.autograd.grad(heard(channel, mix.requires_grad_()), mix)
    step = 0.02 * of_unit_norm(slope)
    with torch.no_grad():
        measured = (heard(channel, mix + step) - heard(channel, mix - step)) / 0.04
    assert float(measured) == pytest.approx(float(slope.norm()), rel=0.15)


def test_followed_slopes_are_those_of_that_gradient():
    channel, mix = orthogonal_users(0)
    found = nulled(channel, error_covariance(channel), mix)
    wanted = of_unit_norm(mix @ channel.mH).requires_grad_()
    found = Nulled(found.weights / ANTENNAS**0.5, found.duals)
    steering = Steering.of(found, wanted.detach()).moving_with(wanted)
    slopes = torch.tensor(complex_normal(7, 1, ANTENNAS))
    (by_wanted,) = torch.autograd.grad(steering.rows, wanted, slopes)
    torch.testing.assert_close(of_unit_norm(by_wanted), of_unit_norm(steering.followed(slopes)))


def jammed(seed):
    """Three users and two interferers at 30 dB, on 16 antennas."""
    return complex_normal(seed, 16, 5) * [1, 1, 1, 32, 32]


def sinr(weights, channel):
    heard = squared(weights @ channel)
    return heard[0] / (len(channel) + heard[1:].sum())


@pytest.mark.parametrize("seed", range(5))
def test_deep_nulls_leave_nothing_for_a_general_optimiser(seed):
    channel = jammed(seed)
    (weights,) = nulled(channel, error_covariance(channel), np.eye(1, 5) + 0j, deep=True).weights
    end = minimize(lambda turns: -np.log(sinr(np.exp(1j * turns), channel)), np.angle(weights))
    np.testing.assert_allclose(abs(weights), 1)
    assert sinr(weights, channel) > 0.97 * np.exp(-end.fun)


def test_many_chains_are_nulled_as_a_few_are():
    channel = complex_normal(0, 512, 66) * np.repeat([1, 32], [64, 2])
    given, targets = (channel, error_covariance(channel)), np.eye(64, 66) + 0j
    together, alone = (nulled(*given, each, deep=True).weights for each in (targets, targets[-1:]))
    np.testing.assert_allclose(together[-1], alone[0], atol=1e-4)
