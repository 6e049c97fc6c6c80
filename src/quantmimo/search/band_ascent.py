"""Adam on Bussgang's approximation of a wideband rate."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.arrays import of_unit_norm, phases
from quantmimo.link.band_receivers import band_designs
from quantmimo.link.design import Design
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.problem import Problem
from quantmimo.link.subcarriers import Arriving, paired_rows
from quantmimo.rate.band_model import approximate_bits
from quantmimo.search.objective import Slope
from quantmimo.search.optimisers import adam

STEP_SIZE, STRETCH_STEP = 3.0, 0.3
MOST_ENTRIES = 2**19  # Of the chains' correlations, for a gradient. With more, none climbs.


def climbed(link: Problem, starts: Sequence[Design], steps: int) -> list[Design]:
    """The best first. Coarse phases climb as free ones, and are then rounded."""
    band, combiner = link.band, link.hardware.combiner
    assert band is not None
    is_digital = bool(combiner.adc_count(1))
    is_fixed = is_digital and link.adcs.levels == 2  # A sign has no step to stretch.
    if is_fixed or band.subcarriers * (link.adcs.count // 2) ** 2 > MOST_ENTRIES:
        return list(starts)
    arriving = Arriving.of(band, link.channels, link.snrs_db, link.interferers).single()
    first = np.stack([paired_rows(each.combiner, each.thresholds)[0] for each in starts])
    chains = torch.tensor(first, dtype=torch.complex64)
    side = cast(Qam, link.hardware.input).side
    ladder = link.hardware.thresholds.quantiser(link.adcs.levels).thresholds
    shield = _shield(arriving)
    shape = (*chains.shape[:2], 1 if is_digital else 1 + 2 * chains.shape[2])

    def moved(vectors: Tensor) -> tuple[Tensor, Tensor]:
        stretch, *change = vectors.reshape(shape).tensor_split([1, 1 + chains.shape[2]], dim=-1)
        if is_digital:
            return chains, STRETCH_STEP * stretch
        rows = chains + torch.complex(*change) @ shield / chains.shape[2] ** 0.5
        if isinstance(combiner, PhaseShifters):
            return chains.abs() * phases(rows), STRETCH_STEP * stretch
        return of_unit_norm(rows), STRETCH_STEP * stretch

    def bits(rows: Tensor, stretch: Tensor) -> Tensor:
        return approximate_bits(arriving.gauged(band, rows, ladder, stretch), side, link.objective)

    @torch.enable_grad()
    def slope_at(vectors: np.ndarray) -> Slope:
        leaves = torch.tensor(vectors, dtype=torch.float32, requires_grad=True)
        value = bits(*moved(leaves))
        gradient = torch.autograd.grad(value.sum(), leaves)[0].nan_to_num().double().numpy()
        return Slope(value.detach().double().numpy(), gradient, gradient)

    size = shape[1] * shape[2]
    vectors, _ = adam(slope_at, np.zeros((len(starts), size)), steps, size, STEP_SIZE)
    rows, stretch = moved(torch.tensor(vectors, dtype=torch.float32))
    designs = band_designs(link[np.zeros(len(starts), int)], rows.numpy(), stretch.numpy())
    return [designs[index] for index in bits(rows, stretch).argsort(descending=True).tolist()]


def _shield(arriving: Arriving) -> Tensor:
    """(I + R)^(-1/2) for the interferers' covariance R, or each step would undo a null."""
    others = arriving.interferers[0]
    powers, axes = torch.linalg.eigh((others @ others.mH).mean(dim=0))
    return axes * (1 + powers.clamp(min=0)).rsqrt() @ axes.mH
