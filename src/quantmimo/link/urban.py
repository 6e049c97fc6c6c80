"""3GPP's urban uplinks (TR 38.901), from Sionna."""

from typing import Any

import numpy as np

from quantmimo.link.band import Band
from quantmimo.link.cdl import CARRIER_HZ, CHUNK_ENTRIES, ENTRIES_OF_ANGLES
from quantmimo.link.channel_models import ChannelModel, Shape
from quantmimo.runtime.extras import require_sionna, sionna_phy

# The rms delay spread over 1,200 users of each cell, at CARRIER_HZ.
DELAY_SPREADS_S = {"umi": 330e-9, "uma": 410e-9}


class Urban(ChannelModel):
    """Users with one antenna each, dropped in one sector of a micro (umi) or macro (uma) cell.

    The base station has a half-wavelength linear array of omnidirectional, vertical antennas. Each
    user has a mean |h|^2 of one. With `path_loss`, which includes shadowing, only each drop has.
    """

    def __init__(self, cell: str, path_loss: bool = False) -> None:
        require_sionna(f"scenario={cell}", "scenario=mmwave")
        self.cell, self.path_loss = cell, path_loss

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        channels = np.concatenate([gains.sum(axis=-1) for gains, _ in self._paths(rng, shape)])
        return self._scaled(channels.astype(complex)[:, None])[:, 0]

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        band.require_short_delays(DELAY_SPREADS_S[self.cell])
        return self._scaled(
            np.concatenate([band.of_paths(*each) for each in self._paths(rng, shape)])
        )

    def _scaled(self, response: np.ndarray) -> np.ndarray:
        axes = (1, 2, 3) if self.path_loss else (1, 2)
        return response / np.sqrt(np.mean(np.abs(response) ** 2, axis=axes, keepdims=True))

    def _paths(self, rng: np.random.Generator, shape: Shape) -> list[tuple[np.ndarray, np.ndarray]]:
        """In chunks: gains [draws, n_r, users, paths], and delays [draws, 1, users, paths]."""
        draws, receive, users = shape
        at_once = max(1, CHUNK_ENTRIES // (users * (receive + ENTRIES_OF_ANGLES)))
        chunks = []
        with sionna_phy(int(rng.integers(2**62))) as phy:
            for first in range(0, draws, at_once):
                size = min(at_once, draws - first)
                model = self._model(phy.channel.tr38901, receive)
                drop = phy.channel.gen_single_sector_topology(size, users, self.cell, device="cpu")
                model.set_topology(*drop)
                gains, delays = model(1, 1.0)
                chunks.append((gains.numpy()[:, 0, :, :, 0, :, 0], delays.numpy().astype(float)))
        return chunks

    def _model(self, kinds: Any, receive: int) -> Any:
        """A new one each time, as a model keeps the batch size of its first topology."""
        terminal, station = (
            kinds.AntennaArray(1, count, "single", "V", "omni", CARRIER_HZ, device="cpu")
            for count in (1, receive)
        )
        kind = {"umi": kinds.UMi, "uma": kinds.UMa}[self.cell]
        losses = {"enable_pathloss": self.path_loss, "enable_shadow_fading": self.path_loss}
        return kind(CARRIER_HZ, "low", terminal, station, "uplink", device="cpu", **losses)
