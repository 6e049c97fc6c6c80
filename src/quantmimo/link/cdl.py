"""3GPP's clustered delay line channels (TR 38.901), from Sionna, at the carrier frequency."""

from functools import cache
from typing import Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.channel_models import ChannelModel, Shape
from quantmimo.runtime.extras import require_sionna, sionna_phy

CARRIER_HZ, DELAY_SPREAD_S = 3.5e9, 1e-7  # Neither changes the channel at one frequency.
CHUNK_ENTRIES, ENTRIES_OF_ANGLES = 2**14, 16  # Sionna holds some 500 rays for each entry.


class Cdl(ChannelModel):
    """The uplink between half-wavelength linear arrays of omnidirectional, vertical antennas."""

    def __init__(self, profile: str) -> None:
        require_sionna("scenario=cdl", "scenario=mmwave")
        if profile not in tuple("ABCDE"):
            raise InputError(f"The CDL profile must be one of A to E, not {profile!r}.")
        self.profile = profile

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        model = _model(self.profile, *shape[1:])
        at_once = max(1, CHUNK_ENTRIES // (shape[1] * shape[2] + ENTRIES_OF_ANGLES))
        with sionna_phy(int(rng.integers(2**62))):
            chunks = [
                model(min(at_once, shape[0] - first), 1, 1.0)[0].sum(dim=(-2, -1)).numpy()
                for first in range(0, shape[0], at_once)
            ]
        return np.concatenate(chunks)[:, 0, :, 0].astype(complex)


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
