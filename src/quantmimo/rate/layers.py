"""A wideband rate by the chain rule over layers of symbols, each decoded iteratively.

The pairs of subcarrier and user are dealt at random into layers. For any q that is a product over a
layer's symbols, I(X; W) >= sum over the layers of E ln q(x | W, the earlier layers) / P(x). Here q
is expectation propagation's, which goes on from each layer to the next.
"""

import torch
from torch import Tensor

from quantmimo.link.subcarriers import Chains
from quantmimo.rate.decoder import log_ratios
from quantmimo.rate.propagation import Propagation

FIRST_ROUNDS = 6  # Each later layer takes one more.
SCORE_SCALE = 0.97  # As in a generalised mutual information. At 1 the scores are overconfident.


def layered_nats(
    chains: Chains,
    side: int,
    sent: Tensor,
    outputs: Tensor,
    layers: int,
    generator: torch.Generator,
) -> Tensor:
    """[OFDM symbols]: that sum, for each.

    Args:
        chains, side: The link, and its QAM's side.
        sent, outputs: As `Chains.link` takes and gives them.
        layers: More of them tighten the bound.
        generator: Deals the layers.
    """
    decoder = Propagation(chains.single(), side, outputs)
    indices = sent.unflatten(0, (2, -1)).unflatten(-1, (-1, chains.band.used)).permute(2, 3, 1, 0)
    symbols = torch.view_as_complex(decoder.levels[indices].contiguous())
    places = torch.rand(len(symbols), symbols[0].numel(), generator=generator).argsort(dim=1)
    dealt, nats = (places % layers).view(symbols.shape), torch.zeros_like(symbols.real)
    for layer in range(min(layers, places.shape[1])):
        chosen = dealt == layer
        decoder.advance(1 if layer else FIRST_ROUNDS)
        scores = SCORE_SCALE * decoder.scores(chosen).nan_to_num(0, 0, 0).flatten(1)
        nats[chosen] = log_ratios(scores, sent=indices[chosen].view(1, -1)).view(-1, 2).sum(dim=1)
        decoder.reveal(chosen, symbols)
    return nats.double().sum(dim=(1, 2))
