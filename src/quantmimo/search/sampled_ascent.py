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
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import FREE
from quantmimo.link.impairments import Impairment, build_impairment
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream
from quantmimo.rate.chain_decoder import Blocks, ChainDecoder, Moments
from quantmimo.rate.differentiable import however_differentiable
from quantmimo.rate.received import linearised
from quantmimo.rate.simulation import Receivers, impaired_inputs, seeded_generator
from quantmimo.search.objective import Slope
from quantmimo.search.optimisers import adam

# What one unit of each part of a vector does, beside the logits'.
PACES = {"mix": 1.0, "turn": 0.4, "stretch": 0.5, "shift": 0.5, "nudge": 0.4}
PACES |= {"precoder": 2.0, "move": 0.5, "logits": 0.5}
TRUST = 0.9  # In the decoder's metric, which errs on the confident side.


class Built(NamedTuple):
    rows: Tensor  # [links, n_q, n_r], of unit norm
    thresholds: Tensor  # [links, n_q, levels - 1]
    points: Tensor  # [links, all streams' points, n_t], in units of sqrt(P_T)
    log_probabilities: Tensor  # [links, points]


class SampledAscent:
    """Climbs one design for each link of `problem`. Their streams have the same sizes."""

    def __init__(self, problem: Problem, starts: Sequence[Design], blocks: Blocks) -> None:
        self.problem = problem
        self.hardware = problem.hardware
        self.blocks = blocks
        self.moments: Moments | None = None
        self.impairment = build_impairment(problem.impairment)
        self.sizes = [len(stream.probabilities) for stream in starts[0].inputs]
        self.amplitudes = np.sqrt(power_budget(problem.snrs_db))[:, None, None]
        rows, norms = unit_rows(np.stack([start.combiner for start in starts]))
        points, probabilities = (
            np.stack([np.concatenate([stream[part] for stream in s.inputs]) for s in starts])
            for part in (0, 1)
        )
        links = problem.links
        spread = np.sqrt(1 + links.gains**2 / links.modes)[:, None]
        self.given = {
            name: torch.tensor(array, dtype=torch.float64)
            for name, array in {
                "channels": problem.channels * self.amplitudes,
                "rows": rows,
                "mix": unit_rows(rows @ links.receive * spread)[0],
                "modes": (links.receive / spread).mT,
                "transmit": links.transmit,
                "points": points / self.amplitudes,
                "logits": np.log(probabilities.clip(1e-12)),
                "owners": np.repeat(np.eye(len(self.sizes)), self.sizes, axis=1),
                "antenna_rms": links.antenna_rms,
            }.items()
        }
        given = self.given
        given["rest"] = given["rows"] - self._mixed(given["mix"], given)
        spreads = self._spreads(given["rows"], given["points"], given["logits"].exp(), given)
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
        if hardware.thresholds == FREE.thresholds:
            shapes |= {"shift": (rows[0], 1), "nudge": cuts}
        combiner = hardware.combiner
        if combiner == combiner.relaxed() and not combiner.adc_count(1):
            shapes["mix"] = (rows[0], modes)
            if combiner != FREE.combiner or self.impairment:  # Else the rest is only noise.
                shapes["turn"] = rows
        if hardware.input.alphabets is None:
            shapes |= {"precoder": (modes, modes), "move": (points, modes)}
        return shapes | ({"logits": (points,)} if hardware.input.is_shaped else {})

    def climb(
        self, steps: int, uses: int, haste: float, rng: np.random.Generator, din: float = 0.0
    ) -> list[Design]:
        """Each with its mean rate in the last steps, as `bits`. All share the random numbers.

        Gradients vanish at high SNR, so the noise can start at the share `din` of the signal.
        """
        size = sum(map(math.prod, self.shapes.values()))
        dins = iter(np.linspace(din, -din / 3, steps).clip(0).tolist())

        def slope_at(vectors: np.ndarray) -> Slope:
            seed = int(rng.integers(2**62))
            now = next(dins)
            bits, gradient = however_differentiable(
                lambda impairment: self._slope(vectors, impairment, uses, seed, now),
                self.impairment,
            )
            return Slope(bits.numpy(), gradient.numpy(), gradient.numpy())

        vectors, bits = adam(slope_at, np.zeros((len(self.problem), size)), steps, size, haste)
        return self._designs(self._built(torch.from_numpy(vectors), self.given), bits)

    def _mixed(self, mix: Tensor, given: dict[str, Tensor]) -> Tensor:
        return _unit(self.hardware.combiner.relaxed().project(mix @ given["modes"]))

    def _spreads(
        self, rows: Tensor, points: Tensor, probabilities: Tensor, given: dict[str, Tensor]
    ) -> Tensor:
        """[links, n_q, 1]: of each ADC's input."""
        heard = points @ (rows @ given["channels"]).mT
        return (1 + _powers(heard, probabilities, given["owners"])).sqrt()[..., None]

    def _built(self, vectors: Tensor, given: dict[str, Tensor]) -> Built:
        sizes = list(map(math.prod, self.shapes.values()))
        parts = {
            name: PACES[name] * part.unflatten(1, shape)
            for (name, shape), part in zip(
                self.shapes.items(), vectors.split(sizes, 1), strict=True
            )
        }
        rows, points, logits = given["rows"], given["points"], given["logits"]
        modes = self.problem.modes
        if "mix" in parts:
            rows = self._mixed(given["mix"] + parts["mix"] / modes**0.5, given) + given["rest"]
            rows = rows + parts.get("turn", 0) / rows.shape[-1] ** 0.5
            rows = _unit(self.hardware.combiner.project(rows))
        if "precoder" in parts:
            change = points @ given["transmit"] @ parts["precoder"] + given["gaps"] * parts["move"]
            points = points + change @ given["transmit"].mT / modes**0.5
        logits = logits + 3 * parts.get("logits", 0)
        logits = torch.cat([own.log_softmax(-1) for own in logits.split(self.sizes, -1)], dim=-1)
        powers = _powers(points, logits.exp(), given["owners"])
        points = points * self.hardware.input.scales(powers)[:, None]
        cuts = given["thresholds"] * parts["stretch"].exp()
        cuts = cuts + (parts.get("shift", 0) + parts.get("nudge", 0)) / cuts.shape[-1]
        spreads = self._spreads(rows, points, logits.exp(), given)
        return Built(rows, self.hardware.thresholds.project(cuts) * spreads, points, logits)

    @torch.enable_grad()
    def _slope(
        self, vectors: np.ndarray, impairment: Impairment | None, uses: int, seed: int, din: float
    ) -> tuple[Tensor, ...]:
        """Through the flux across each threshold, and the score function of the probabilities."""
        generator = seeded_generator(np.random.default_rng(seed))
        leaves = torch.tensor(vectors, dtype=torch.float32, requires_grad=True)
        rows, thresholds, points, logs = self._built(leaves, self.single)
        channels = self.single["channels"]
        if self.problem.error_variance:
            spread = torch.tensor(self.amplitudes * self.problem.error_variance**0.5).float()
            channels = channels + spread * torch.randn(channels.shape[1:], generator=generator)

        probabilities = logs.detach().exp()
        sent = _drawn(probabilities, self.sizes, uses, generator)
        chosen = (sent + torch.from_numpy(self.blocks.firsts)[:, None]).mT
        is_sent = torch.zeros(len(logs), uses, logs.shape[1]).scatter_(2, chosen, 1.0)
        heard = points @ (rows @ channels).mT
        signal = (is_sent @ heard).mT
        noise = (rows @ rows.mT).detach().double().numpy()
        gains, offsets = np.ones((1, 1, 1)), np.zeros((1, 1, 1))
        if impairment is None:
            loudness = (din * signal.detach().square().mean(dim=(1, 2), keepdim=True).sqrt()).clamp(
                1
            )
            white = torch.randn((rows.shape[-1], uses), generator=generator)
            inputs = signal + loudness * (rows @ white)
            noise *= loudness.numpy() ** 2
        else:
            arriving = channels @ (is_sent @ points).mT
            receivers = Receivers(arriving, rows, thresholds, self.single["antenna_rms"])
            inputs = impaired_inputs(receivers, impairment, generator)
            gains, offsets, noise = linearised(_array(signal), _array(inputs), noise)

        model = _array(heard) * gains.mT, _array(probabilities), noise, _array(thresholds) - offsets
        decoder = ChainDecoder(self.blocks, *model)
        seen = sent.numpy(), _array(inputs) - offsets
        self.moments = decoder.fit(*seen, self.moments)
        found = decoder.decode(*seen, TRUST, slopes=True)
        margins = inputs - thresholds.gather(2, torch.from_numpy(found.nearest))
        nats = torch.from_numpy(found.nats).float()
        surplus = (nats - nats.mean(dim=1, keepdim=True))[:, None] @ is_sent / uses
        gain = (margins * torch.from_numpy(found.slopes).float()).sum() + (
            surplus[:, 0] * logs
        ).sum()
        return nats.mean(dim=1).double() / math.log(2), torch.autograd.grad(gain, leaves)[
            0
        ].double()

    def _designs(self, built: Built, bits: np.ndarray) -> list[Design]:
        rows, thresholds, points, logs = map(_array, built)
        cuts = self.blocks.firsts[1:]
        designs = []
        for link, (snr_db, channel) in enumerate(
            zip(self.problem.snrs_db.tolist(), self.problem.channels, strict=True)
        ):
            own = np.split(self.amplitudes[link] * points[link], cuts), np.split(logs[link], cuts)
            streams = [Stream(each, np.exp(log)) for each, log in zip(*own, strict=True)]
            receiver = rows[link], thresholds[link]
            details = {"bits": bits[link]}
            designs.append(Design(snr_db, channel, *receiver, streams=streams, details=details))
        return designs


def _gap(stream: Stream) -> float:
    """Roughly, between neighbouring points."""
    dimensions = max(1, int(np.linalg.matrix_rank(stream.constellation, rtol=1e-3)))
    return 2 * stream.power**0.5 / len(stream.probabilities) ** (1 / dimensions)


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().double().numpy()


def _unit(rows: Tensor) -> Tensor:
    return rows / (rows.square().sum(dim=-1, keepdim=True) + 1e-30).sqrt()


def _powers(points: Tensor, probabilities: Tensor, owners: Tensor) -> Tensor:
    """[links, dimensions]: E (sum_s X_s)^2 = sum_s Var X_s + (sum_s E X_s)^2."""
    weighted = probabilities[..., None] * points
    means = owners @ weighted
    return (weighted * points).sum(dim=1) - means.square().sum(dim=1) + means.sum(dim=1).square()


def _drawn(
    probabilities: Tensor, sizes: list[int], uses: int, generator: torch.Generator
) -> Tensor:
    """Symbols [links, streams, uses], each stream's stratified."""
    order = torch.rand((len(sizes), uses), generator=generator).argsort(dim=1)
    places = (order + torch.rand((len(sizes), 1), generator=generator)) / uses
    symbols = [
        torch.searchsorted(own.cumsum(-1)[:, :-1].contiguous(), place.repeat(len(own), 1))
        for own, place in zip(probabilities.split(sizes, dim=1), places, strict=True)
    ]
    return torch.stack(symbols, dim=1)
