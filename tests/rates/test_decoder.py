"""The step that every decoder shares: from scores to log-ratios."""

import numpy as np
import pytest
import torch
from scipy import special

from quantmimo.rates.decoder import log_ratios


@pytest.mark.parametrize("as_given", [np.asarray, torch.tensor])
def test_true_likelihoods_give_the_mutual_information(as_given):
    rng = np.random.default_rng(0)
    matrix, priors = rng.dirichlet(np.ones(7), size=4), rng.dirichlet(np.ones(4))
    nats = special.entr(priors @ matrix).sum() - priors @ special.entr(matrix).sum(axis=1)
    ratios = log_ratios(as_given(np.log(matrix)), 0.0, as_given(priors[:, None]))
    assert np.sum(priors[:, None] * matrix * np.asarray(ratios)) == pytest.approx(nats)


def test_any_scores_give_a_distribution_that_keeps_its_share_of_the_prior():
    rng = np.random.default_rng(1)
    scores, priors = 300 * rng.standard_normal((5, 9)), rng.dirichlet(np.ones(5))[:, None]
    ratios = log_ratios(scores, 0.01, priors)
    np.testing.assert_allclose(np.sum(priors * np.exp(ratios), axis=0), 1)
    assert ratios.min() == pytest.approx(np.log(0.01))
    sent = rng.integers(5, size=(1, 9))
    np.testing.assert_allclose(log_ratios(scores, 0.01, priors, sent)[0], ratios[sent[0], range(9)])
