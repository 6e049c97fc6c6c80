"""Tables of one stream's best design and rate against its gain, for each size of stream.

They are computed on first use and kept on disk. They depend only on their arguments, and not on the
seed, so neither the order of the links nor the cache changes a result.
"""

import platform
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np
import scipy

from quantmimo import limits
from quantmimo.designers.search.gradient import gradient_search
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.single_mode import (
    FEW_THRESHOLDS,
    line_layout,
    searched_lines,
    spread_to_neighbours,
    textbook_lines,
)
from quantmimo.link.adc import Adcs
from quantmimo.link.links import Links
from quantmimo.runtime.cache import Arrays, cached_arrays, source_digest

TABLE_STREAM = 7
FINE_DB = np.arange(-40.0, 90.0, 0.25)
LINE_STEP_DB = 1.0
LOWEST_LINE_DB = -20.0
SATURATED_DB = 18.0
PLANE_DB = np.arange(0.0, 37.0, 3.0)
PLANE_EFFORT = 0.1
MAX_PLANE_CELLS = 37
MAX_PLANE_ADCS_PER_MODE = 5  # With more on hand, two lines beat any plane small enough to search.
AMPLE_THRESHOLDS = 255  # With as many, no mode gains from more than its even share.
EVERY_COUNT_UP_TO = 12
LADDER = 1.25


class RateTable(NamedTuple):
    """One size of stream. A line holds all its ADCs' thresholds in the one ADC of its layout."""

    layout: Layout
    adc_count: int
    gains_db: np.ndarray
    vectors: np.ndarray
    fine_bits: np.ndarray  # At FINE_DB.

    def nearest(self, gains_db: np.ndarray) -> np.ndarray:
        return self.vectors[np.abs(gains_db[:, None] - self.gains_db).argmin(axis=1)]


def on_fine_grid(gains_db: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Level above the table, and proportional to the power below it."""
    from scipy.interpolate import PchipInterpolator

    inside = FINE_DB.clip(gains_db[0], gains_db[-1])
    logs = PchipInterpolator(gains_db, np.log(np.maximum.accumulate(bits).clip(1e-30)))(inside)
    return np.exp(logs) * 10 ** (np.minimum(FINE_DB - gains_db[0], 0) / 10)


def _kept(key: tuple[object, ...], compute: Callable[[], Arrays]) -> Arrays:
    """On disk, under the arguments, the code that computes it, and the libraries that round it."""
    source = source_digest("link/**/*.py", "rates/**/*.py", "designers/search/**/*.py")
    libraries = [library.__version__ for library in (np, scipy, numba)]
    return cached_arrays(repr((key, source, libraries, platform.machine())), compute)


@lru_cache(maxsize=256)
def line(adcs: Adcs, textbook: bool) -> RateTable:
    top = SATURATED_DB + 20 * np.log10(adcs.comparators + 1)
    step = LINE_STEP_DB * (1 if adcs.comparators <= FEW_THRESHOLDS else 2)
    gains_db = np.arange(LOWEST_LINE_DB, top, step)

    def compute() -> Arrays:
        rng = np.random.default_rng([TABLE_STREAM, 0, 1, adcs.comparators])
        sizes = adcs.comparators, 10 ** (gains_db / 20)
        vectors, bits = textbook_lines(*sizes) if textbook else searched_lines(*sizes, rng)
        return {"vectors": vectors, "fine_bits": on_fine_grid(gains_db, bits)}

    found = _kept(("line", adcs.comparators, textbook), compute)
    return RateTable(line_layout(adcs.comparators), adcs.count, gains_db, **found)


@lru_cache(maxsize=64)
def plane(adcs: Adcs, effort: float) -> RateTable:
    """Two modes of equal gain."""
    layout = Layout.for_adcs(adcs, 2)

    def compute() -> Arrays:
        links = Links.from_channels(np.tile(np.eye(2), (len(PLANE_DB), 1, 1)), PLANE_DB, 2)
        rng = np.random.default_rng([TABLE_STREAM, 0, 2, adcs.count, adcs.levels])
        found = gradient_search(layout, links, rng, effort * PLANE_EFFORT)
        vectors = pack(found.states, found.probabilities, layout.points)
        vectors, bits = spread_to_neighbours(layout, vectors, found.believed_bits, links.gains)
        fine_bits = on_fine_grid(PLANE_DB, bits) * (PLANE_DB[0] <= FINE_DB)
        return {"vectors": vectors, "fine_bits": fine_bits}

    found = _kept(("plane", adcs.count, adcs.levels, float(effort)), compute)
    return RateTable(layout, adcs.count, PLANE_DB, **found)


def line_counts(adcs: Adcs, modes: int) -> list[int]:
    """The numbers of ADCs that one mode may get: all small ones, the even shares, and a ladder."""
    most = min(adcs.count, (limits.MAX_LEVELS - 1) // (adcs.levels - 1))
    even = -(-adcs.count // modes)
    most = min(most, max(even, AMPLE_THRESHOLDS // (adcs.levels - 1)))
    counts = {most, min(most, max(1, adcs.count // modes)), min(most, even)}
    count = 1
    while count < most:
        counts.add(count)
        few = count * (adcs.levels - 1) < EVERY_COUNT_UP_TO
        count = count + 1 if few else int(np.ceil(count * LADDER))
    return sorted(counts)


def lines(adcs: Adcs, modes: int, textbook: bool) -> list[RateTable]:
    return [line(Adcs(count, adcs.levels), textbook) for count in line_counts(adcs, modes)]


def planes(adcs: Adcs, modes: int, effort: float) -> list[RateTable]:
    if modes < 2 or adcs.count > MAX_PLANE_ADCS_PER_MODE * modes:
        return []
    most = min(adcs.count, 2 * -(-adcs.count // modes) + 2)
    sizes = (Adcs(count, adcs.levels) for count in range(3, most + 1))
    return [plane(size, effort) for size in sizes if size.max_cells(2) <= MAX_PLANE_CELLS]
