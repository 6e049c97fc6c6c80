"""The parameterisation for any hardware and band, and any number of antennas and streams.

A vector is a change from a starting design, so zero is that design:
- Each row is a mix of the channel's modes, projected onto the hardware, and then a small turn of
  every weight. Most of the search is thus in n_t dimensions, however many antennas there are.
- Thresholds are in units of their ADC's input spread, with a stretch, a shift and a nudge each.
- A free input has a linear precoder and a nudge for each point. A shaped one has its logits.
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
from quantmimo.link.hardware.hardware import FREE
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.miscalibration import faulted
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import unit
from quantmimo.link.sampling import seeded_generator
from quantmimo.link.streams import Stream
from quantmimo.link.transmitter import Transmitter

# Each part of a vector has its own step size, as a multiple of Adam's.
STEP_SIZES = {"mix": 1.0, "turn": 0.4, "stretch": 0.5, "shift": 0.5, "nudge": 0.4}
STEP_SIZES |= {"precoder": 2.0, "move": 0.5, "logits": 1.5}


class Perturbation:
    """Of one design for each link of `problem`. Their streams have the same sizes."""

    def __init__(self, problem: Problem, starts: Sequence[Design]) -> None:
        self.problem, self.hardware, self.band = problem, problem.hardware, problem.grid
        self.sizes = tuple(len(stream.probabilities) for stream in starts[0].inputs)
        self.amplitudes = np.sqrt(power_budget(problem.snrs_db))[:, None, None]
        self.error_variances = problem.knowledge.variances(problem.channels) * self.amplitudes**2
        rows, norms = unit_rows(np.stack([start.combiner for start in starts]))
        points, probabilities = (
            np.stack([np.concatenate([stream[part] for stream in s.inputs]) for s in starts])
            for part in (0, 1)
        )
        # Rows must be able to turn away from the interferers too, so their directions count.
        arriving, columns = problem.arriving, problem.channels.shape[2]
        receive, gains = _principal(arriving, problem.modes + problem.interference.shape[2])
        leaks, sizes = _principal(arriving[..., columns:], len(receive[0]))
        spread = np.sqrt(1 + gains**2)[:, None]
        self.given = {
            name: torch.tensor(array, dtype=torch.float64)
            for name, array in {
                "channels": problem.channels * self.amplitudes,
                "rows": rows,
                "mix": unit_rows(rows @ receive * spread)[0],
                "modes": (receive / spread).mT,
                "interferers": problem.interference,
                "shield": (leaks * np.sqrt(1 - (1 + sizes[:, None] ** 2) ** -0.5)).mT,
                "points": points / self.amplitudes,
                "logits": np.log(probabilities.clip(1e-12)),
                "antenna_rms": np.sqrt(1 + np.sum(arriving**2, axis=-1)),
            }.items()
        }
        given = self.given
        if self.hardware.input.alphabets is None:
            given["transmit"] = torch.tensor(problem.links.transmit)
        given["rest"] = given["rows"] - self._mixed(given["mix"], given)
        root = Transmitter(given["points"], given["logits"], self.sizes).covariance_root()
        spreads = self._spreads(given["rows"], root, given)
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
        if combiner == combiner.relaxed() and combiner.has_weights:
            shapes["mix"] = (rows[0], self.given["mix"].shape[-1])
            if combiner != FREE.combiner or self.problem.impairment:  # Else the rest is only noise.
                shapes["turn"] = rows
        if hardware.input.alphabets is None:
            shapes |= {"precoder": (modes, modes), "move": (points, modes)}
        return shapes | ({"logits": (points,)} if hardware.input.is_shaped else {})

    @property
    def origin(self) -> np.ndarray:
        """[links, size]: the vectors of the starts."""
        return np.zeros((len(self.problem), sum(map(math.prod, self.shapes.values()))))

    def link_at(self, vectors: Tensor, rng: np.random.Generator) -> Link:
        """In single precision, through any faults, and over a fresh draw of the CSI error."""
        link, problem = self._link(vectors, self.single), self.problem
        if problem.faults is not None:
            faults = torch.tensor(problem.faults, dtype=torch.complex64)
            link = replace(link, combiner=faulted(link.combiner, faults))
        if problem.error_variance:
            known, generator = link.channel.matrix, seeded_generator(rng)
            normal = torch.randn(known.shape[1:], generator=generator)
            true = known + problem.knowledge.errors(normal, self.error_variances)
            noise = link.noise.misjudged(problem.knowledge, generator)
            link = replace(link, channel=Channel(true, self.band), noise=noise)
        cuts = self.hardware.thresholds.without_repeats(link.adcs.thresholds)
        return replace(link, adcs=AdcBank(cuts))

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
        if "turn" in parts:  # It is shielded from the interferers, or each step would undo a null.
            turn = parts["turn"] / rows.shape[-1] ** 0.5
            rows = rows + turn - turn @ given["shield"].mT @ given["shield"]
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
        if "mix" in parts:  # Rows that do not move are on the hardware already.
            rows = unit(self.hardware.combiner.project(rows))
        spreads = self._spreads(rows, scales[..., None] * root, given)
        return Link(
            Transmitter(points * scales[:, None], logits, self.sizes),
            Channel(given["channels"], self.band),
            rows,
            AdcBank(self.hardware.thresholds.project(cuts) * spreads),
            Noise(interferers=Channel(given["interferers"], self.band)),
            antenna_rms=given["antenna_rms"],
        )

    def _spreads(self, rows: Tensor, input_root: Tensor, given: dict[str, Tensor]) -> Tensor:
        """[links, n_q, 1]: the rms of each ADC's input."""
        users, others = (Channel(rows @ given[n], self.band) for n in ("channels", "interferers"))
        roots = torch.cat([users.signal_root(input_root), others.signal_root()], dim=-1)
        return (1 + roots.square().sum(dim=-1, keepdim=True)).sqrt()

    def designs(self, vectors: np.ndarray) -> list[Design]:
        link = self._link(torch.from_numpy(vectors), self.given)
        sent = link.transmitter
        assert link.combiner is not None
        built = link.combiner, link.adcs.thresholds, sent.points, sent.log_probabilities
        rows, thresholds, points, logs = (tensor.numpy() for tensor in built)
        firsts, designs = sent.firsts[1:], []
        for index, problem in enumerate(self.problem):
            own = self.amplitudes[index] * points[index], np.exp(logs[index])
            streams = list(map(Stream, *(np.split(each, firsts) for each in own)))
            designs.append(problem.new_design(rows[index], thresholds[index], streams))
        return designs


def _principal(roots: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` left singular vectors, and their values."""
    if roots.shape[2] > roots.shape[1]:  # A band has very many columns.
        roots = np.linalg.qr(roots.mT).R.mT
    left, sizes, _ = np.linalg.svd(roots, full_matrices=False)
    return left[..., :count], sizes[:, :count]


def _gap(stream: Stream) -> float:
    """Roughly, between neighbouring points."""
    dimensions = max(1, int(np.linalg.matrix_rank(stream.constellation, rtol=1e-3)))
    return 2 * stream.power**0.5 / len(stream.probabilities) ** (1 / dimensions)
