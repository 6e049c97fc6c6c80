"""A wideband rate by the chain rule over layers of symbols, each decoded iteratively.

The pairs of subcarrier and user are dealt at random into layers. For any q that is a product over a
layer's symbols, I(X; W) >= sum over the layers of E ln q(x | W, the earlier layers) / P(x). Here q
is expectation propagation's, which goes on from each layer to the next.
"""

import torch
from torch import Tensor

from quantmimo.link.chains import Chains
from quantmimo.rates.decoder import log_ratios
from quantmimo.rates.propagation import Propagation

FIRST_ROUNDS = 6  # Each later layer takes one more.
SCORE_SCALE = 0.97  # As in a generalised mutual information. At 1 the scores are overconfident.


def layered_nats(
    chains: Chains, sent: Tensor, outputs: Tensor, layers: int, generator: torch.Generator
) -> Tensor:
    """[OFDM symbols]: that sum, for each.

    Args:
        chains: The link's model.
        sent, outputs: Its symbols [streams, uses], and its ADCs' outputs.
        layers: More of them tighten the bound.
        generator: Deals the layers.
    """
    chains = chains.single()
    decoder, indices = Propagation(chains, outputs), chains.by_subcarrier(sent)
    symbols, indices = chains.symbols(indices).movedim(-1, 0), indices.movedim(-1, 0)
    users = torch.arange(symbols.shape[-1]).expand(symbols.shape)
    places = torch.rand(len(symbols), symbols[0].numel(), generator=generator).argsort(dim=1)
    dealt, nats = (places % layers).view(symbols.shape), torch.zeros_like(symbols.real)
    for layer in range(min(layers, places.shape[1])):
        chosen = dealt == layer
        decoder.advance(1 if layer else FIRST_ROUNDS)
        scores = SCORE_SCALE * decoder.scores()[:, chosen].nan_to_num(0, 0, 0).movedim(0, -1)
        priors, own = chains.pams.chances[users[chosen]], indices[chosen][..., None, None]
        ratios = log_ratios(scores[..., None], priors=priors[..., None], sent=own)
        nats[chosen] = ratios.flatten(1).sum(dim=1)
        decoder.reveal(chosen, symbols)
    return nats.double().sum(dim=(1, 2))
