"""Anchors: a few typical links of a scenario, around each of which starts are learned."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from quantmimo.config.learning_settings import StartsSettings
from quantmimo.link.adc import Adcs
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario

ANCHOR_STREAM = 4
DRAWN_LINKS = (256, 16_384)
DRAWN_ENTRIES = 2**22
SILENT_DB = -20.0  # A weaker mode carries under 0.01 bit, whatever is done with it.
RESOLVED_DB = 20.0  # Per comparator: above it cells are told apart, and designs change slowly.
LARGE_ERROR_DB = 12.0  # From here on the CSI error outweighs the noise.
SLOW = 1 / 3
LLOYD_STEPS = 12


def coordinates(links: Links, adcs: Adcs) -> np.ndarray:
    """[links, modes + 1], in dB: each mode's g^2 / d, then d = 1 + P_T error_variance.

    Ranges in which good designs hardly change are compressed. Distances are per mode, so that
    one more dB of SNR is a step of one on any link.
    """
    error_db = 10 * np.log10(1 + links.error_to_noise)[:, None]
    gains_db = np.maximum(20 * np.log10(links.gains + 1e-30) - error_db, SILENT_DB)
    resolved_db = RESOLVED_DB + 20 * np.log10(adcs.comparators)
    gains_db = np.minimum(gains_db, resolved_db + SLOW * (gains_db - resolved_db))
    return np.hstack([gains_db, np.minimum(error_db, LARGE_ERROR_DB)]) / np.sqrt(links.modes)


class Anchors(NamedTuple):
    centres: np.ndarray  # [anchors, modes + 1]
    links: Links  # The training links, sorted by their nearest anchor.
    counts: np.ndarray  # [anchors]: how many of them each has.

    def draw(self, rng: np.random.Generator, each: int) -> tuple[np.ndarray, Links]:
        """`each` training links of every anchor, after the anchor that owns each."""
        owners = np.repeat(np.arange(len(self.centres)), each)
        first = np.cumsum(self.counts) - self.counts
        # One draw from each slice of an anchor's links, which are in order of SNR.
        shares = (np.tile(np.arange(each), len(self.centres)) + rng.random(len(owners))) / each
        return owners, self.links[first[owners] + (shares * self.counts[owners]).astype(int)]


def place_anchors(
    settings: StartsSettings, scenario: Scenario, modes: int, snr_range_db: list[float], seed: int
) -> Anchors:
    """As many as leave no link further than `starts.spacing_db` from one, spread by k-means."""
    rng = np.random.default_rng([ANCHOR_STREAM, seed])
    count = int(np.clip(DRAWN_ENTRIES // math.prod(scenario.antennas), *DRAWN_LINKS))
    snrs = np.linspace(min(snr_range_db), max(snr_range_db), count)
    known = scenario.typical(rng, count).estimate
    links = scenario.links(known, snrs, modes)
    places = coordinates(links, scenario.adcs)

    centres = places[:1]
    distances = cdist(places, centres)[:, 0]
    while len(centres) < settings.anchors and distances.max() > settings.spacing_db:
        centres = np.vstack([centres, places[distances.argmax()]])
        distances = np.minimum(distances, cdist(places, centres[-1:])[:, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An anchor that ends without links is dropped.
        centres, nearest = kmeans2(places, centres, LLOYD_STEPS, minit="matrix")
    kept, owners, counts = np.unique(nearest, return_inverse=True, return_counts=True)
    return Anchors(centres[kept], links[np.argsort(owners, kind="stable")], counts)
