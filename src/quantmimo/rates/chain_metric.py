"""The chain decoder's pass over channel uses: in plain torch, and by the compiled kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.gaussian_cells import deviance_residuals
from quantmimo.rates.blocks import Blocks
from quantmimo.rates.decoder import log_ratios
from quantmimo.rates.kernels import chain, tabulated
from quantmimo.rates.kernels.intervals import Single
from quantmimo.runtime.compiled import run_batch


class Decoded(NamedTuple):
    nats: Any  # [links, uses]
    slopes: Any  # [links, ADCs, uses]: of those nats, by each input's margin over ...
    nearest: Any  # ... this one of its thresholds.


@dataclass(frozen=True)
class Metric:
    """-b^T C^-1 b / 2 for each block's candidates, on any device.

    In both methods `sent` [links, blocks, uses] numbers the candidates that were sent, and
    `inputs` [links, ADCs, uses] are about their mean.

    Attributes:
        candidates: [links, all blocks' candidates, ADCs], as they arrive, about their mean.
        log_priors: [links, candidates].
        scales: [links, blocks, ADCs]: one over the spread of the noise and the later blocks.
    """

    blocks: Blocks
    candidates: Any
    log_priors: Any
    scales: Any
    adcs: AdcBank[Any]

    def residuals(self, sent: Any, inputs: Any) -> Any:
        """[links, blocks, ADCs, uses]: about what was sent, up to and with each block."""
        decided = self._arrived(sent).cumsum(dim=1)
        low, high = self.adcs.edges(self.adcs.outputs(inputs))
        return deviance_residuals(
            *((edge[:, None] - decided) * self.scales[..., None] for edge in (low, high))
        )

    def decode(
        self, sent: Any, inputs: Any, precisions: Any, scale: float, bandwidths: Any | None
    ) -> Decoded:
        """With `bandwidths` [links, ADCs, 1], each ADC is also tried in its neighbouring cell."""
        outputs = tried = self.adcs.outputs(inputs)
        density = torch.zeros_like(inputs)
        if bandwidths is not None:
            tried, density = self.adcs.densities(inputs, outputs, bandwidths)
        cells = [outputs] if bandwidths is None else [outputs, tried]
        edges = torch.stack([torch.stack(self.adcs.edges(each)) for each in cells], dim=1)
        gains = inputs.new_zeros(())
        for block, arrived in enumerate(self._arrived(sent).unbind(dim=1)):
            own = slice(*self.blocks.bounds[block : block + 2].tolist())
            margins = edges[:, :, :, None] - self.candidates[:, own, :, None]
            residuals = deviance_residuals(*(margins * self.scales[:, block, None, :, None]))
            metrics = scale * _metrics(residuals, precisions[:, block, None])
            priors = self.log_priors[:, None, own, None].exp()
            chosen = sent[:, block, None, None] - own.start
            gains = gains + log_ratios(metrics.transpose(1, 2), priors=priors, sent=chosen)[:, :, 0]
            edges = edges - arrived
        slopes = None if bandwidths is None else density * (gains[:, 1:] - gains[:, :1])
        return Decoded(gains[:, 0], slopes, torch.minimum(outputs, tried))

    def _arrived(self, sent: Any) -> Any:
        """[links, blocks, ADCs, uses]"""
        return self.candidates.mT[:, None].take_along_dim(sent[:, :, None], dim=-1)


def _metrics(residuals: torch.Tensor, precision: torch.Tensor) -> torch.Tensor:
    """From residuals [own and any neighbouring cell, ..., ADCs, uses] to [..., 1 + ADCs, uses].

    Row 0 is -b^T P b / 2. Row 1 + i is that with ADC i in its neighbouring cell.
    """
    pulls = precision @ residuals[0]
    total = -(residuals[0] * pulls).sum(dim=-2, keepdim=True) / 2
    if len(residuals) == 1:
        return total
    moves = residuals[1] - residuals[0]
    own = precision.diagonal(dim1=-2, dim2=-1)[..., None]
    return torch.cat([total, total - moves * (pulls + own * moves / 2)], dim=-2)


class CompiledMetric(Metric):
    """The same on NumPy arrays, with residuals good to 0.02, for whole tiles of uses."""

    def residuals(self, sent: Any, inputs: Any) -> Any:
        links, adcs, uses = inputs.shape
        residuals = np.empty((links, len(self.blocks.lasts), adcs, uses), Single)
        given = *self._arrays, *map(np.ascontiguousarray, (sent, inputs)), residuals
        tiles = links * (uses // chain.TILE)
        run_batch(chain.sent_residuals, tiles, residuals[0, ..., 0].size, *given)
        return residuals

    def decode(
        self, sent: Any, inputs: Any, precisions: Any, scale: float, bandwidths: Any | None
    ) -> Decoded:
        links, adcs, uses = inputs.shape
        nats, nearest = np.zeros((links, uses)), np.empty(inputs.shape, int)
        slopes = np.zeros(inputs.shape)
        decode, *model = self._kernel
        run_batch(
            decode,
            links * (uses // chain.TILE),
            int(self.blocks.work(adcs)),
            *model,
            *(np.ascontiguousarray(each, Single) for each in (self.log_priors, precisions)),
            self._arrays[2],
            np.empty((0, 0)) if bandwidths is None else np.ascontiguousarray(bandwidths[..., 0]),
            *(Single(scale), *map(np.ascontiguousarray, (sent, inputs)), nats, nearest, slopes),
        )
        return Decoded(nats, slopes, nearest)

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, scales = (np.ascontiguousarray(a, Single) for a in (self.candidates, self.scales))
        return points, scales, np.ascontiguousarray(self.adcs.thresholds)

    @cached_property
    def _kernel(self) -> tuple[Any, ...]:
        """The kernel, and what only it takes."""
        points, scales, thresholds = self._arrays
        if not self.blocks.is_tabulated:
            return chain.decode, points, scales, self.blocks.bounds
        links, adcs, cuts = thresholds.shape
        tables = np.empty((links, adcs, cuts + 1, points.shape[1]), Single)
        run_batch(tabulated.tabulate, links, tables[0].size // 100, *self._arrays, tables)
        return tabulated.decode, tables
