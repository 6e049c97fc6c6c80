"""Paths with their delays, as ray tracers save them, and the response that they add up to."""

from itertools import combinations

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables
from quantmimo.files.channel_axes import PARTS_AXIS, PATH_AXIS, antenna_axes, stored_axes
from quantmimo.files.channel_variables import MAX_LISTED, describe
from quantmimo.files.stored_arrays import StoredArray
from quantmimo.link.band import Band


def path_axis(names: list[str] | None) -> str:
    found = [name for name in names or () if PATH_AXIS.search(name)]
    if len(found) != 1:
        raise InputError(
            "channel.delays needs one axis named path, as in 'channel.axes=[rx,tx,path]'."
        )
    return found[0]


def delays_like(
    gains: list[StoredArray], variables: Variables, key: str, names: list[str], pads: bool
) -> list[StoredArray]:
    """The variable `key`, repeated along the axes of the gains that it lacks."""
    if key not in variables or variables[key][0].is_complex:
        listing = ", ".join(describe(*each) for each in list(variables.items())[:MAX_LISTED])
        raise InputError(
            f"it holds no real array '{key}'. Set channel.delays to one of: {listing}."
        )
    delays, shape = variables[key], gains[0].shape
    if len(delays) not in (1, len(gains)):
        raise InputError(f"channel.delays has {len(delays)} cells, and the gains {len(gains)}.")
    named = {axis: names[place] for place, axis in stored_axes(gains, names, pads)[0].items()}
    axes = _matching_axes(delays[0].shape, shape, named, names)
    aligned = [size if axis in axes else 1 for axis, size in enumerate(shape)]
    views = [np.broadcast_to(each.read({}).reshape(aligned), shape) for each in delays]
    return type(gains)(map(StoredArray.of, views * (len(gains) // len(delays))))


def _matching_axes(
    own: tuple[int, ...], shape: tuple[int, ...], named: dict[int, str], names: list[str]
) -> tuple[int, ...]:
    """Which of the gains' axes the delays have. Antennas mostly share their delays."""
    sizes = [size for size in own if size > 1]
    long = [axis for axis, name in named.items() if shape[axis] > 1 and name != PARTS_AXIS]
    paths = {axis for axis in long if named[axis] == path_axis(names)}
    fitting = [
        axes
        for axes in combinations(long, len(sizes))
        if [shape[axis] for axis in axes] == sizes and paths <= set(axes)
    ]
    shared = [a for a in fitting if {named[axis] for axis in a}.isdisjoint(antenna_axes(names))]
    if len(fitting := shared or fitting) != 1:
        raise InputError(
            f"channel.delays has the shape {list(own)}, which fits the gains' {list(shape)} in "
            f"{'several ways' if fitting else 'no way'}: save the delays in the gains' shape."
        )
    return fitting[0]


def summed_paths(gains: np.ndarray, delays_s: np.ndarray, band: Band | None) -> np.ndarray:
    """H(f) = sum_p a_p exp(-2 pi j f tau_p), in the band's columns, from [links, paths, n_r, n_t].

    A narrowband link is that at f = 0. Tracers pad their paths with a gain of zero or NaN, and a
    delay that is negative or NaN.
    """
    is_padding = ~(delays_s >= 0) & ~(np.abs(gains) > 0)
    if not np.isfinite(delays_s[~is_padding]).all():
        raise InputError("a path has a gain, and its entry in channel.delays is not finite.")
    gains, delays_s = np.where(is_padding, 0, gains), np.where(is_padding, 0, delays_s)
    if band is None:
        return gains.sum(axis=1)
    band.require_size(*gains.shape[2:])
    spread_s = np.ma.masked_array(delays_s, gains == 0).ptp(axis=(1, 2, 3)).filled(0).max()
    if spread_s * band.spacing_hz > 1:
        raise InputError(
            f"its delays span {spread_s:.3g} s, which is longer than a symbol, so no cyclic prefix "
            "could hold them: give channel.delays in seconds, or lower ofdm.spacing_khz."
        )
    if (delays_s == delays_s[:, :, :1]).all():  # Then one turn serves every antenna.
        delays_s = delays_s[:, :, :1]
    by_link = zip(*(np.moveaxis(each, 1, -1)[:, None] for each in (gains, delays_s)), strict=True)
    return band.columns(np.concatenate([band.of_paths(*each) for each in by_link]))
