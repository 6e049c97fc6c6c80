"""A capacity estimator that learns from channel samples alone: CORTICAL, MINE, SMILE or MMIE.

Tensors have the leading axes [links, candidates, channel draws].
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.config.learning_settings import NeuralEstimatorSettings
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.projection import link_of, project
from quantmimo.learning.estimators.discriminator import Discriminator, log_ratios
from quantmimo.learning.estimators.generator import Generator
from quantmimo.learning.estimators.interface import Estimate, Estimator
from quantmimo.learning.estimators.networks import link_features
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel
from quantmimo.link.modes import Parts, in_noise_units
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.differentiable import RATIO_FLOOR, however_differentiable
from quantmimo.rates.simulation import CHUNK_ELEMENTS, noiseless_margins, word_frequencies
from quantmimo.runtime.compiled import map_chunks

MAX_CHANNEL_DRAWS = 32
# The discriminator also practises on points that the generator has dropped, so they can return.
UNIFORM_SHARE = 0.1
RATE_FLOOR_NATS = 0.1


class _Transmission(NamedTuple):
    link: Link
    rows: Tensor
    points: Tensor
    log_probabilities: Tensor
    binding: Tensor | None  # Whether the power budget binds a generator network.


class _Pass(NamedTuple):
    log_probabilities: Tensor
    binding: Tensor | None
    costs: Tensor
    frequencies: Tensor
    scores: Tensor
    offset: Tensor


class NeuralEstimator(Estimator):
    """With F(w | x) the counted frequencies and P the input distribution, the objective sees

    joint = P(x) F(w | x), product = P(x) sum_x' P(x') F(w | x'), and the log-ratio T(x, w).
    """

    layout: Layout

    def __init__(
        self,
        layout: Layout,
        impairment: Impairment | None,
        settings: NeuralEstimatorSettings,
        objective: Objective,
        given_logits: bool,
    ) -> None:
        """With `given_logits`, states carry their input distribution, and are the generator."""
        super().__init__(layout, impairment)
        layout.adcs.require_few_words(settings.name, ", or use estimator=blahut_arimoto")
        self.settings = settings
        self.learning_rate = settings.learning_rate
        self.generator = None if given_logits else Generator(layout, settings.generator_widths)
        self.discriminator = Discriminator(layout, settings.discriminator_widths)
        self.objective = objective

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        def judge(*problem: Any) -> tuple[Tensor, ...]:
            with torch.inference_mode():
                return self(*problem)

        return Estimate(*self._in_chunks(judge, states, links, rng, effort))

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        """d/dvector of the estimate with T held fixed: at the optimal T that loses nothing.

        For CORTICAL it is sum_(x, w) T(x, w) d joint - exp T(x, w) d product.
        """

        def differentiate(chunk: Tensor, *problem: Any) -> tuple[Tensor, ...]:
            return however_differentiable(
                lambda impairment: self._slope(chunk, impairment, *problem), self.impairment
            )

        return self._in_chunks(differentiate, vectors, links, rng, effort)[0]

    def pathwise_slope(
        self, states: np.ndarray, links: Links, rng: np.random.Generator
    ) -> np.ndarray:
        """Back through the networks too, and also for states without logits."""
        leaves = self._tensor(states).requires_grad_()
        return torch.autograd.grad(self(leaves, links, rng)[0].sum(), leaves)[0].cpu().numpy()

    @torch.enable_grad()
    def _slope(
        self,
        vectors: Tensor,
        impairment: Impairment | None,
        links: Links,
        rng: np.random.Generator,
        effort: int,
    ) -> tuple[Tensor, ...]:
        run = self._run(vectors.requires_grad_(), impairment, links, rng, effort, True)
        probabilities = run.log_probabilities.exp()
        ratio = log_ratios(run.scores, run.offset, probabilities.detach()).clamp(min=RATIO_FLOOR)
        nats = self.objective.nats(ratio, *_distributions(run.frequencies, probabilities))
        return torch.autograd.grad(nats.mean(dim=2).sum() / math.log(2), vectors)

    def forward(
        self, states: Tensor, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> tuple[Tensor, Tensor]:
        """Bits and probabilities, differentiable in `states` through the sampled channel."""
        run = self._run(states, self.impairment, links, rng, effort)
        probabilities = run.log_probabilities.exp()
        ratio = log_ratios(run.scores, run.offset, probabilities)
        nats = self.objective.nats(ratio, *_distributions(run.frequencies, probabilities))
        if self.generator is not None:
            nats = nats * (run.costs.amin(dim=-1) < 1)
        return nats.mean(dim=2) / math.log(2), probabilities[:, :, 0]

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, remaining: float
    ) -> dict[str, Tensor]:
        """Of the discriminator and the generator. Each reaches only its own network.

        The discriminator's is minus the objective's gain. The generator climbs
        sum_x P(x) [(dI/dP(x) - price |x|^2) / scale - bonus ln P(x)], with the bracket held fixed.
        """
        entropy_bonus = self.settings.entropy_bonus * remaining**2
        chosen = rng.permutation(len(links))[: self.settings.batch]
        states = states[chosen, rng.integers(states.shape[1], size=len(chosen)), None]
        links = links[chosen]
        run = self._run(self._tensor(states), self.impairment, links, rng, 1)
        probabilities = run.log_probabilities.exp()
        fixed = probabilities.detach()
        practice = (1 - UNIFORM_SHARE) * fixed + UNIFORM_SHARE / self.layout.points
        ratio = log_ratios(run.scores, run.offset, practice)
        gain = self.objective.gain(ratio, *_distributions(run.frequencies, practice))

        ratio = log_ratios(run.scores, run.offset, fixed).detach()
        nats = self.objective.nats(ratio, *_distributions(run.frequencies, probabilities))
        if run.binding is None:
            return {"discriminator_loss": -gain.mean(), "generator_loss": -nats.detach().mean()}
        (worth,) = torch.autograd.grad(nats.mean(dim=2).sum(), probabilities)
        # The multiplier of the power limit: the slope of a point's worth against its cost.
        centred = run.costs - (fixed * run.costs).sum(dim=-1, keepdim=True)
        slope = (fixed * centred * worth).sum(-1) / ((fixed * centred**2).sum(-1) + 1e-6)
        worth = worth - (slope.clamp(min=0) * run.binding)[..., None] * run.costs
        scale = nats.detach().mean(dim=2, keepdim=True).clamp(0, 1)[..., None] + RATE_FLOOR_NATS
        worth = worth / scale - entropy_bonus * run.log_probabilities.detach()
        # The loss has the value of the estimate, and the gradient of the constrained problem.
        ascent = ((probabilities - fixed) * worth).sum(dim=-1).mean()
        return {
            "discriminator_loss": -gain.mean(),
            "generator_loss": -nats.detach().mean() - ascent,
        }

    def _in_chunks(
        self,
        work: Callable[[Tensor, Links, np.random.Generator, int], tuple[Tensor, ...]],
        states: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        effort: int,
    ) -> list[np.ndarray]:
        draws, samples = self._budget(links, effort)
        layout = self.layout
        antennas = links.receive.shape[1]
        simulated = max(layout.adcs.count, antennas) * layout.points if self.impairment else 0
        width = max(layout.adcs.words, *self.settings.discriminator_widths)
        signals = layout.adcs.count if layout.hardware.is_free else antennas
        per_state = max(layout.points * width, samples * max(signals, simulated))
        seed = int(rng.integers(2**62))

        def run(chunk: slice) -> tuple[Tensor, ...]:
            own_rng = np.random.default_rng([seed, chunk.start])
            return work(self._tensor(states[chunk]), links[chunk], own_rng, effort)

        largest = CHUNK_ELEMENTS // (2 * per_state * states.shape[1] * draws)
        chunks = map_chunks(run, len(links), largest)
        return [torch.cat(parts).cpu().double().numpy() for parts in zip(*chunks, strict=True)]

    def _budget(self, links: Links, effort: int) -> tuple[int, int]:
        """Channel draws, and noise samples for each."""
        draws = self.settings.channel_draws if links.error_variance else 1
        more = max(1, min(effort, MAX_CHANNEL_DRAWS // draws)) if links.error_variance else 1
        return draws * more, self.settings.samples * effort // more

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.discriminator.signs.device)

    def _run(
        self,
        states: Tensor,
        impairment: Impairment | None,
        links: Links,
        rng: np.random.Generator,
        effort: int,
        fixed_scores: bool = False,
    ) -> _Pass:
        draws, samples = self._budget(links, effort)
        responses = links.responses(rng, draws)
        gains = self._tensor(links.gains)[:, None, None]
        if not self.layout.hardware.is_free:
            sent = self._constrained(states, links, responses)
        else:
            sent = self._free(states[:, :, None], links, responses, impairment is not None)
        link = replace(sent.link, impairment=impairment)
        is_stratified = self.generator is None  # A format 1 checkpoint keeps its plain draws.
        batch = len(links), 1, draws
        frequencies = word_frequencies(
            link, Sampling(seeded_generator(rng), batch, samples, True, is_stratified)
        )
        with torch.set_grad_enabled(torch.is_grad_enabled() and not fixed_scores):
            margins = noiseless_margins(link).flatten(-2)
            scores, offset = self.discriminator(margins, sent.rows, sent.points, gains)
        costs = (sent.points**2).sum(dim=-1)
        return _Pass(sent.log_probabilities, sent.binding, costs, frequencies, scores, offset)

    def _constrained(self, vectors: Tensor, links: Links, responses: np.ndarray) -> _Transmission:
        projected = project(self.layout, vectors, links)
        link = link_of(projected, links, responses)
        points = projected.constellation[:, :, None] @ self._tensor(links.transmit)[:, None, None]
        logs = projected.log_probabilities[:, :, None]
        return _Transmission(link, projected.combiner[:, :, None], points, logs, None)

    def _free(
        self, states: Tensor, links: Links, responses: np.ndarray, on_antennas: bool
    ) -> _Transmission:
        """In modes, unless an impairment needs the antennas."""
        rows, thresholds, points = self.layout.split(states)
        costs = (points**2).sum(dim=-1)
        binding = None
        if self.generator is None:
            logs = states[..., self.layout.size :].log_softmax(-1)
            power = (logs.exp() * costs).sum(dim=-1).detach()
            points = points * power.clamp(min=1).rsqrt()[..., None, None]
        else:
            features = self._tensor(link_features(links))[:, None, None]
            logs, binding = self.generator(states, features.expand(*states.shape[:3], -1), costs)
        rows, thresholds = in_noise_units(
            Parts(rows, thresholds, points), links.gains[:, None, None]
        )
        channel, combiner = self._tensor(responses)[:, None], rows
        if on_antennas:
            antennas = self._tensor(links.receive)[:, None, None]
            channel, combiner = antennas @ channel, rows @ antennas.mT
        level = self._tensor(links.antenna_rms)[:, None, None]
        transmitter = Transmitter.listed(points, logs)
        link = Link(transmitter, Channel(channel), combiner, AdcBank(thresholds), antenna_rms=level)
        return _Transmission(link, rows, points, logs, binding)


def _distributions(frequencies: Tensor, probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """The joint distribution of point and word, and the product of its marginals."""
    joint = probabilities[..., None] * frequencies
    return joint, probabilities[..., None] * joint.sum(dim=-2, keepdim=True)
