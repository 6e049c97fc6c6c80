"""A capacity estimator that learns from channel samples alone: CORTICAL, MINE or SMILE.

Tensors have the leading axes [links, candidates, channel draws].
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.compiled import map_chunks
from quantmimo.estimators.discriminator import Discriminator, log_ratios
from quantmimo.estimators.generator import Generator
from quantmimo.estimators.interface import Estimate
from quantmimo.estimators.objectives import build_objective
from quantmimo.link.impairments import Impairment
from quantmimo.link.modes import Layout, Links, received_spread
from quantmimo.networks import link_features
from quantmimo.rate.simulation import (
    CHUNK_ELEMENTS,
    Receivers,
    noiseless_margins,
    seeded_generator,
    word_frequencies,
)
from quantmimo.settings import NeuralEstimatorSettings

MAX_CHANNEL_DRAWS = 32
# The discriminator also practises on points that the generator has dropped, so they can return.
UNIFORM_SHARE = 0.1
RATE_FLOOR_NATS = 0.1


class _Pass(NamedTuple):
    log_probabilities: Tensor
    binding: Tensor
    costs: Tensor
    frequencies: Tensor
    scores: Tensor
    offset: Tensor


class NeuralEstimator(nn.Module):
    def __init__(
        self, layout: Layout, settings: NeuralEstimatorSettings, impairment: Impairment | None
    ) -> None:
        super().__init__()
        layout.adcs.require_few_words(settings.name, ", or use estimator=blahut_arimoto")
        self.layout, self.settings, self.impairment = layout, settings, impairment
        self.generator = Generator(layout, settings.generator_widths)
        self.discriminator = Discriminator(layout, settings.discriminator_widths)
        self.objective = build_objective(settings)

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        draws, samples = self._budget(links, effort)
        layout, antennas = self.layout, links.receive.shape[1]
        simulated = max(layout.adcs.count, antennas) * layout.points if self.impairment else 0
        width = max(layout.adcs.words, *self.settings.discriminator_widths)
        per_state = max(layout.points * width, samples * max(layout.adcs.count, simulated))
        seed = int(rng.integers(2**62))

        def judge(chunk: slice) -> tuple[Tensor, Tensor]:
            with torch.inference_mode():
                own_rng = np.random.default_rng([seed, chunk.start])
                return self(self._tensor(states[chunk]), links[chunk], own_rng, effort)

        largest = CHUNK_ELEMENTS // (2 * per_state * states.shape[1] * draws)
        chunks = map_chunks(judge, len(links), largest)
        bits, chances = (torch.cat(p).cpu().double().numpy() for p in zip(*chunks, strict=True))
        return Estimate(bits, chances)

    def forward(
        self, states: Tensor, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> tuple[Tensor, Tensor]:
        """Bits and probabilities, differentiable in `states` through the sampled channel."""
        run = self._run(states, links, rng, effort)
        probabilities = run.log_probabilities.exp()
        ratio = log_ratios(run.scores, run.offset, probabilities)
        nats = self.objective.nats(ratio, *_distributions(run.frequencies, probabilities))
        feasible = run.costs.amin(dim=-1) < 1
        return (nats * feasible).mean(dim=2) / math.log(2), probabilities[:, :, 0]

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, entropy_bonus: float
    ) -> tuple[Tensor, Tensor]:
        """Of the discriminator and the generator. Each reaches only its own network."""
        run = self._run(self._tensor(states), links, rng, 1)
        probabilities = run.log_probabilities.exp()
        fixed = probabilities.detach()
        practice = (1 - UNIFORM_SHARE) * fixed + UNIFORM_SHARE / self.layout.points
        ratio = log_ratios(run.scores, run.offset, practice)
        gain = self.objective.gain(ratio, *_distributions(run.frequencies, practice))

        ratio = log_ratios(run.scores, run.offset, fixed).detach()
        nats = self.objective.nats(ratio, *_distributions(run.frequencies, probabilities))
        (worth,) = torch.autograd.grad(nats.mean(dim=2).sum(), probabilities)
        # The multiplier of the power limit: the slope of a point's worth against its cost.
        centred = run.costs - (fixed * run.costs).sum(dim=-1, keepdim=True)
        slope = (fixed * centred * worth).sum(-1) / ((fixed * centred**2).sum(-1) + 1e-6)
        worth = worth - (slope.clamp(min=0) * run.binding)[..., None] * run.costs
        scale = nats.detach().mean(dim=2, keepdim=True).clamp(0, 1)[..., None] + RATE_FLOOR_NATS
        worth = worth / scale - entropy_bonus * run.log_probabilities.detach()
        # The loss has the value of the estimate, and the gradient of the constrained problem.
        ascent = ((probabilities - fixed) * worth).sum(dim=-1).mean()
        return -gain.mean(), -nats.detach().mean() - ascent

    def _budget(self, links: Links, effort: int) -> tuple[int, int]:
        """Channel draws, and noise samples for each."""
        draws = self.settings.channel_draws if links.error_variance else 1
        more = max(1, min(effort, MAX_CHANNEL_DRAWS // draws)) if links.error_variance else 1
        return draws * more, self.settings.samples * effort // more

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.discriminator.signs.device)

    def _run(self, states: Tensor, links: Links, rng: np.random.Generator, effort: int) -> _Pass:
        draws, samples = self._budget(links, effort)
        states = states[:, :, None]
        rows, thresholds, points = self.layout.split(states)
        costs = (points**2).sum(dim=-1)
        features = self._tensor(link_features(links))[:, None, None].expand(*states.shape[:3], -1)
        log_probabilities, binding = self.generator(states, features, costs)

        gains = self._tensor(links.gains)[:, None, None]
        rows = rows / self._tensor(received_spread(links.gains))[:, None, None, None]
        norms = (rows**2).sum(dim=-1, keepdim=True).sqrt()
        rows, thresholds = rows / norms, thresholds / norms
        signal = self._tensor(links.responses(rng, draws))[:, None] @ points.mT
        receivers = Receivers(signal, rows, thresholds, gains)
        if self.impairment is not None:  # It acts on antennas, not on modes.
            antennas = self._tensor(links.receive)[:, None, None]
            power = (antennas**2 * gains[..., None, :] ** 2).sum(dim=-1) / links.transmit.shape[1]
            receivers = Receivers(
                antennas @ signal, rows @ antennas.mT, thresholds, (1 + power).sqrt()
            )
        frequencies = word_frequencies(
            receivers, self.impairment, (len(links), 1, draws), samples, seeded_generator(rng)
        )
        margins = noiseless_margins(receivers, self.impairment).flatten(-2)
        scores, offset = self.discriminator(margins, rows, points, gains)
        return _Pass(log_probabilities, binding, costs, frequencies, scores, offset)


def _distributions(frequencies: Tensor, probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """The joint distribution of point and word, and the product of its marginals."""
    joint = probabilities[..., None] * frequencies
    return joint, probabilities[..., None] * joint.sum(dim=-2, keepdim=True)
