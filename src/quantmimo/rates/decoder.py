"""The auxiliary decoder: from any scores of the candidates to a lower bound on the rate."""

from typing import Any, Protocol

import numpy as np

from quantmimo.link.arrays import Array, library

PRIOR_SHARE = 1e-4  # The prior is mixed into each posterior, so one confident mistake costs little.
LEAST_LOG_ODDS = -30.0


class Decoder(Protocol):
    """A guess q at the posterior of the symbols, fitted to sampled uses when it is made.

    For any q, I(X; W) >= E ln q(X | W) / P(X) over uses that it was not fitted to.
    """

    def log_ratios(self, sent: Array, inputs: Array) -> Any:
        """ln q / P of the symbols sent: [..., uses].

        Args:
            sent: [..., streams, uses].
            inputs: [..., n_q, uses], at the ADCs. Only their outputs may be used.
        """


def log_ratios(
    scores: Array, prior_share: float = PRIOR_SHARE, priors: Any = None, sent: Any = None
) -> Any:
    """ln q / P, for q(x) = (1 - s) P(x) e^score(x) / sum_y P(y) e^score(y) + s P(x).

    Decoders and discriminators differ only in their scores. It takes arrays or tensors.

    Args:
        scores: [..., candidates, uses]: log-likelihoods, or any guess at them.
        prior_share: s.
        priors: P, [..., candidates, 1] and above zero. By default all are equal.
        sent: [..., 1, uses]: the candidates to return. By default all.
    """
    xp = library(scores)
    joint = scores if priors is None else scores + xp.log(priors)
    peak = xp.amax(joint if xp is np else joint.detach(), axis=-2, keepdims=True)
    odds = xp.exp((joint - peak).clip(min=LEAST_LOG_ODDS))
    total = odds.sum(axis=-2, keepdims=True)
    priors = 1 / scores.shape[-2] if priors is None else priors
    if sent is not None:
        taken = np.take_along_axis if xp is np else xp.take_along_dim
        odds = taken(odds, sent, -2)
        priors = priors if isinstance(priors, float) else taken(priors, sent, -2)
    return xp.log((1 - prior_share) / priors * odds / total + prior_share)
