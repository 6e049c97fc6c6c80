"""3GPP's clustered delay line channels (TR 38.901), from Sionna."""

from functools import cache
from typing import Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.band import Band
from quantmimo.link.channel_models import ChannelModel, Shape
from quantmimo.runtime.extras import require_sionna, sionna_phy

CARRIER_HZ, DELAY_SPREAD_S = 3.5e9, 1e-7  # Delays are scaled from this spread.
CHUNK_ENTRIES, ENTRIES_OF_ANGLES = 2**14, 16  # Sionna holds some 500 rays for each entry.


class Cdl(ChannelModel):
    """The uplink between half-wavelength linear arrays of omnidirectional, vertical antennas."""

    def __init__(self, profile: str) -> None:
        require_sionna("scenario=cdl", "scenario=mmwave")
        if profile not in tuple("ABCDE"):
            raise InputError(f"The CDL profile must be one of A to E, not {profile!r}.")
        self.profile = profile

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self._paths(rng, shape)[0].sum(axis=-1).astype(complex)

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        band.require_short_delays()
        gains, delays = self._paths(rng, shape)
        return band.of_paths(gains, delays * (band.delay_spread_s / DELAY_SPREAD_S))

    def _paths(self, rng: np.random.Generator, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Gains [draws, n_r, n_t, paths], and delays [draws, 1, 1, paths]."""
        model = _model(self.profile, *shape[1:])
        at_once = max(1, CHUNK_ENTRIES // (shape[1] * shape[2] + ENTRIES_OF_ANGLES))
        with sionna_phy(int(rng.integers(2**62))):
            chunks = [
                model(min(at_once, shape[0] - n), 1, 1.0) for n in range(0, shape[0], at_once)
            ]
        gains, delays = (
            np.concatenate([each.numpy() for each in own]) for own in zip(*chunks, strict=True)
        )
        return gains[:, 0, :, 0, ..., 0], delays.astype(float)


@cache
def _model(profile: str, receive: int, transmit: int) -> Any:
    with sionna_phy() as phy:
        kinds = phy.channel.tr38901
        terminal, station = (
            kinds.AntennaArray(1, count, "single", "V", "omni", CARRIER_HZ, device="cpu")
            for count in (transmit, receive)
        )
        return kinds.CDL(
            profile, DELAY_SPREAD_S, CARRIER_HZ, terminal, station, "uplink", device="cpu"
        )
