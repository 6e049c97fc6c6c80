"""Adam on the chain decoder's rate, for any hardware and any number of antennas and streams.

A vector is a change from a starting design, so zero is that design:
- Each row is a mix of the channel's modes, projected onto the hardware, and then a small turn of
  every weight. Most of the search is thus in n_t dimensions, however many antennas there are.
- Thresholds are in units of their ADC's input spread, with a stretch, a shift and a nudge each.
- A free input has a linear precoder and a nudge for each point. A shaped one has its logits.
Every step sends fresh symbols and noise, over a fresh draw of the CSI error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.gaussian_cells import OPEN
from quantmimo.link.hardware.hardware import FREE
from quantmimo.link.impairments import Impairment, build_impairment
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.miscalibration import faulted
from quantmimo.link.modes import unit_rows
from quantmimo.link.objectives import fair_value, fair_weights
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import built_receiver, input_spreads, unit
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.streams import Stream
from quantmimo.link.transmitter import Transmitter
from quantmimo.rate.blocks import Blocks, affordable_blocks
from quantmimo.rate.chain_decoder import ChainDecoder, Moments
from quantmimo.rate.differentiable import however_differentiable
from quantmimo.rate.user_rates import alone
from quantmimo.search.objective import Slope
from quantmimo.search.optimisers import adam

# Each part of a vector has its own step size, as a multiple of Adam's.
STEP_SIZES = {"mix": 1.0, "turn": 0.4, "stretch": 0.5, "shift": 0.5, "nudge": 0.4}
STEP_SIZES |= {"precoder": 2.0, "move": 0.5, "logits": 1.5}
RATE_UPDATE, SOFTNESS_NATS = 0.25, 0.04


class SampledAscent:
    """Climbs one design for each link of `problem`. Their streams have the same sizes."""

    def __init__(self, problem: Problem, starts: Sequence[Design], blocks: Blocks) -> None:
        self.problem = problem
        self.hardware = problem.hardware
        self.blocks = blocks
        self.moments: dict[int, Moments] = {}
        self.rates: Tensor | None = None  # [links, users]: running means, for a fair objective.
        self.impairment = build_impairment(problem.impairment)
        self.sizes = tuple(len(stream.probabilities) for stream in starts[0].inputs)
        self.error_variances = (
            problem.knowledge.variances(problem.channels)
            * power_budget(problem.snrs_db)[:, None, None]
        )
        self.amplitudes = np.sqrt(power_budget(problem.snrs_db))[:, None, None]
        rows, norms = unit_rows(np.stack([start.combiner for start in starts]))
        points, probabilities = (
            np.stack([np.concatenate([stream[part] for stream in s.inputs]) for s in starts])
            for part in (0, 1)
        )
        links = problem.links
        receive, gains = links.receive, links.gains / np.sqrt(links.modes)
        interferers = np.empty((*receive.shape[:2], 0))
        if problem.interferers is not None:  # Rows must be able to turn away from them too.
            interferers = problem.interferers
            arriving = np.concatenate([receive * gains[:, None], interferers], axis=2)
            receive, gains, _ = np.linalg.svd(arriving, full_matrices=False)
        spread = np.sqrt(1 + gains**2)[:, None]
        self.given = {
            name: torch.tensor(array, dtype=torch.float64)
            for name, array in {
                "channels": problem.channels * self.amplitudes,
                "rows": rows,
                "mix": unit_rows(rows @ receive * spread)[0],
                "modes": (receive / spread).mT,
                "interferers": interferers,
                "transmit": links.transmit,
                "points": points / self.amplitudes,
                "logits": np.log(probabilities.clip(1e-12)),
                "antenna_rms": links.antenna_rms,
            }.items()
        }
        given = self.given
        if problem.interferers is not None:
            left, sizes, _ = torch.linalg.svd(given["interferers"], full_matrices=False)
            given["shield"] = (left * (1 - (1 + sizes[:, None] ** 2).rsqrt()).sqrt()).mT
        given["rest"] = given["rows"] - self._mixed(given["mix"], given)
        root = Transmitter(given["points"], given["logits"], self.sizes).covariance_root()
        spreads = input_spreads(given["rows"], *_signal_root(given, root))
        cuts = np.stack([start.thresholds for start in starts]) / norms
        given["thresholds"] = torch.tensor(cuts) / spreads
        gaps = np.array([[_gap(stream) for stream in start.inputs] for start in starts])
        given["gaps"] = torch.tensor(gaps.repeat(self.sizes, axis=1)[..., None] / self.amplitudes)
        self.single = {name: tensor.float() for name, tensor in given.items()}
        self.shapes = self._shapes(rows.shape[1:], cuts.shape[1:], sum(self.sizes))

    def _shapes(
        self, rows: tuple[int, ...], cuts: tuple[int, ...], points: int
    ) -> dict[str, tuple]:
        """Of the parts that this hardware leaves free."""
        hardware, modes = self.hardware, self.problem.modes
        shapes: dict[str, tuple] = {"stretch": (rows[0], 1)}
        if hardware.thresholds.name == "free":
            shapes |= {"shift": (rows[0], 1), "nudge": cuts}
        combiner = hardware.combiner
        if combiner == combiner.relaxed() and not combiner.adc_count(1):
            shapes["mix"] = (rows[0], self.given["mix"].shape[-1])
            if combiner != FREE.combiner or self.impairment:  # Else the rest is only noise.
                shapes["turn"] = rows
        if hardware.input.alphabets is None:
            shapes |= {"precoder": (modes, modes), "move": (points, modes)}
        return shapes | ({"logits": (points,)} if hardware.input.is_shaped else {})

    def climb(
        self,
        steps: int,
        uses: int,
        step_size: float,
        rng: np.random.Generator,
        annealing: float = 0.0,
    ) -> list[Design]:
        """Each with its mean rate in the last steps, as `bits`. All share the random numbers.

        Gradients vanish at high SNR, so the noise is annealed: its amplitude starts at no less
        than the share `annealing` of the signal's. That floor is gone in the last quarter.
        """
        size = sum(map(math.prod, self.shapes.values()))
        noise_floors = iter(np.linspace(annealing, -annealing / 3, steps).clip(0).tolist())

        def slope_at(vectors: np.ndarray) -> Slope:
            seed = int(rng.integers(2**62))
            floor = next(noise_floors)
            bits, gradient = however_differentiable(
                lambda impairment: self._slope(vectors, impairment, uses, seed, floor),
                self.impairment,
            )
            return Slope(bits.numpy(), gradient.numpy(), gradient.numpy())

        vectors, bits = adam(slope_at, np.zeros((len(self.problem), size)), steps, size, step_size)
        return self._designs(self._link(torch.from_numpy(vectors), self.given), bits)

    def _mixed(self, mix: Tensor, given: dict[str, Tensor]) -> Tensor:
        return unit(self.hardware.combiner.relaxed().project(mix @ given["modes"]))

    def _link(self, vectors: Tensor, given: dict[str, Tensor]) -> Link:
        """On ideal hardware and the known channel. Points are in units of sqrt(P_T)."""
        sizes = list(map(math.prod, self.shapes.values()))
        parts = {
            name: STEP_SIZES[name] * part.unflatten(1, shape)
            for (name, shape), part in zip(
                self.shapes.items(), vectors.split(sizes, 1), strict=True
            )
        }
        rows, points, logits = given["rows"], given["points"], given["logits"]
        modes = self.problem.modes
        if "mix" in parts:
            rows = self._mixed(given["mix"] + parts["mix"] / modes**0.5, given) + given["rest"]
            turn = parts.get("turn", 0) / rows.shape[-1] ** 0.5
            if "turn" in parts and given["interferers"].numel():  # Or each step would undo a null.
                turn = turn - turn @ given["shield"].mT @ given["shield"]
            rows = rows + turn
        if "precoder" in parts:
            change = points @ given["transmit"] @ parts["precoder"] + given["gaps"] * parts["move"]
            points = points + change @ given["transmit"].mT / modes**0.5
        if "logits" in parts:
            by_stream = (logits + parts["logits"]).split(list(self.sizes), dim=-1)
            logits = torch.cat([own.log_softmax(-1) for own in by_stream], dim=-1)
        root = Transmitter(points, logits, self.sizes).covariance_root()
        scales = self.hardware.input.scales(root.square().sum(dim=-1))
        cuts = given["thresholds"] * parts["stretch"].exp()
        cuts = cuts + (parts.get("shift", 0) + parts.get("nudge", 0)) / cuts.shape[-1]
        # Rows that do not move are on the hardware already.
        hardware = (
            self.hardware if "mix" in parts else replace(self.hardware, combiner=FREE.combiner)
        )
        rows, cuts = built_receiver(
            hardware, rows, cuts, *_signal_root(given, scales[..., None] * root)
        )
        transmitter = Transmitter(points * scales[:, None], logits, self.sizes)
        channel, level = Channel(given["channels"]), given["antenna_rms"]
        noise = Noise(interferers=given["interferers"] if given["interferers"].numel() else None)
        return Link(transmitter, channel, rows, AdcBank(cuts), noise, antenna_rms=level)

    @torch.enable_grad()
    def _slope(
        self, vectors: np.ndarray, impairment: Impairment | None, uses: int, seed: int, floor: float
    ) -> tuple[Tensor, ...]:
        """The decoder's bits and their gradient. Probabilities get theirs by the score function."""
        generator = seeded_generator(np.random.default_rng(seed))
        leaves = torch.tensor(vectors, dtype=torch.float32, requires_grad=True)
        link = replace(self._link(leaves, self.single), impairment=impairment)
        if self.problem.faults is not None:
            faults = torch.tensor(self.problem.faults, dtype=torch.complex64)
            link = replace(link, combiner=faulted(link.combiner, faults))
        if levels := self.hardware.thresholds.mixed_levels:
            # A repeated threshold would hide the next cell from the gradient, so it is moved away.
            cuts = link.adcs.thresholds
            is_repeat = torch.arange(cuts.shape[-1]) >= torch.tensor(levels)[:, None] - 1
            link = replace(link, adcs=AdcBank(cuts.masked_fill(is_repeat, OPEN)))
        if self.problem.error_variance:
            known = link.channel.matrix
            normal = torch.randn(known.shape[1:], generator=generator)
            errors = self.problem.knowledge.errors(normal, self.error_variances)
            noise = link.noise.misjudged(self.problem.knowledge, generator)
            link = replace(link, channel=Channel(known + errors), noise=noise)
        if impairment is None and floor:
            link = _noisier(link.behind_combiner, floor)
        transmitter = link.transmitter
        sent = transmitter.draw(uses, generator, even=True)
        inputs = link.send(sent, Sampling(generator))
        if self.problem.objective == "sum":
            nats = self._decoded(0, link, self.blocks, sent, inputs)
            value = nats.detach().mean(dim=1)
        else:
            nats, value = self._fairly_decoded(link, sent, inputs)
        gain = nats.sum()
        if "logits" in self.shapes:
            advantages = (nats - nats.mean(dim=1, keepdim=True)).detach()[:, None]
            weights = (advantages @ transmitter.indicators(sent))[:, 0]
            gain = gain + (weights * transmitter.log_probabilities).sum()
        (gradient,) = torch.autograd.grad(gain / uses, leaves)
        return value.double() / math.log(2), gradient.double()

    def _decoded(
        self, key: int, link: Link, blocks: Blocks, sent: Tensor, inputs: Tensor
    ) -> Tensor:
        """Nats [links, uses], by a decoder that remembers the earlier ones with its `key`."""
        decoder = ChainDecoder(link, blocks, sent, inputs, self.moments.get(key))
        self.moments[key] = decoder.moments
        return decoder.log_ratios(sent, inputs)

    def _fairly_decoded(self, link: Link, sent: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The users' own nats in the objective's weights, and its value. A stream is a user."""
        adcs, goal = self.problem.adcs, self.problem.objective
        by_user = []
        for user, size in enumerate(self.sizes):
            blocks = affordable_blocks((size,), adcs.count, adcs.levels, 0)
            own = alone(link, user, user + 1)
            by_user.append(self._decoded(user, own, blocks, sent[:, [user]], inputs))
        nats = torch.stack(by_user, dim=1)
        rates = nats.detach().mean(dim=-1)
        self.rates = rates if self.rates is None else self.rates.lerp(rates, RATE_UPDATE)
        weights = fair_weights(goal, self.rates, SOFTNESS_NATS)
        return (weights[..., None] * nats).sum(dim=1), fair_value(goal, self.rates)

    def _designs(self, link: Link, bits: np.ndarray) -> list[Design]:
        sent = link.transmitter
        assert link.combiner is not None
        built = link.combiner, link.adcs.thresholds, sent.points, sent.log_probabilities
        rows, thresholds, points, logs = (tensor.numpy() for tensor in built)
        cuts = self.blocks.firsts[1:]
        designs = []
        for index, (snr_db, channel) in enumerate(
            zip(self.problem.snrs_db.tolist(), self.problem.channels, strict=True)
        ):
            own = (
                np.split(self.amplitudes[index] * points[index], cuts),
                np.split(logs[index], cuts),
            )
            streams = [Stream(each, np.exp(log)) for each, log in zip(*own, strict=True)]
            receiver = rows[index], thresholds[index]
            details = {"bits": bits[index]}
            designs.append(Design(snr_db, channel, *receiver, streams=streams, details=details))
        return designs


def _gap(stream: Stream) -> float:
    """Roughly, between neighbouring points."""
    dimensions = max(1, int(np.linalg.matrix_rank(stream.constellation, rtol=1e-3)))
    return 2 * stream.power**0.5 / len(stream.probabilities) ** (1 / dimensions)


def _signal_root(given: dict[str, Tensor], input_root: Tensor) -> tuple[Tensor, ...]:
    """For `input_spreads`: all that arrives at the antennas, but for their own noise."""
    if not given["interferers"].numel():
        return given["channels"], input_root
    return (torch.cat([given["channels"] @ input_root, given["interferers"]], dim=-1),)


def _noisier(link: Link, floor: float) -> Link:
    """A link behind its combiner, with noise of at least `floor` times its signal's amplitude."""
    assert link.noise.root is not None
    with torch.no_grad():
        powers = link.channel(link.transmitter.covariance_root()).square().sum(-1, keepdim=True)
        factor = (floor * powers.mean(dim=-2, keepdim=True).sqrt()).clamp(min=1)
    return replace(link, noise=replace(link.noise, root=factor * link.noise.root))
