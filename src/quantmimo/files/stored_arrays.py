"""An array in a file, of which only the entries that are picked are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Picks = dict[int, list[int]]  # The indices to keep, along some axes.


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    is_complex: bool
    itemsize: int
    read: Callable[[Picks], np.ndarray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @classmethod
    def of(cls, array: np.ndarray) -> "StoredArray":
        """From one in memory, or mapped to it."""

        def read(picks: Picks) -> np.ndarray:
            if not picks:
                return np.array(array)
            kept = (picks.get(axis, range(size)) for axis, size in enumerate(array.shape))
            return np.asarray(array[np.ix_(*kept)])

        return cls(array.shape, np.iscomplexobj(array), array.itemsize, read)

    @classmethod
    def of_dataset(cls, dataset: Any, is_column_major: bool) -> "StoredArray":
        """From a numeric one of an HDF5 file, which must stay open."""
        has_parts = dataset.dtype.names is not None

        def read(picks: Picks) -> np.ndarray:
            if is_column_major:
                picks = {dataset.ndim - 1 - axis: kept for axis, kept in picks.items()}
            array = _read_picks(dataset, picks)
            array = array["real"] + 1j * array["imag"] if has_parts else array
            return array.T if is_column_major else array

        shape = dataset.shape[::-1] if is_column_major else dataset.shape
        return cls(shape, has_parts or dataset.dtype.kind == "c", dataset.dtype.itemsize, read)

    def plus_imaginary(self, other: "StoredArray") -> "StoredArray":
        return StoredArray(
            self.shape,
            True,
            self.itemsize + other.itemsize,
            lambda picks: self.read(picks) + 1j * other.read(picks),
        )


def _read_picks(dataset: Any, picks: Picks) -> np.ndarray:
    """HDF5 takes slices along any axes, so each unevenly spaced list is read entry by entry."""
    distinct = {axis: np.unique(kept, return_inverse=True) for axis, kept in picks.items()}
    pieces = [
        _as_slices(distinct[axis][0]) if axis in picks else [slice(None)]
        for axis in range(dataset.ndim)
    ]

    def block(index: tuple[slice, ...]) -> np.ndarray:
        if len(index) == dataset.ndim:
            return np.asarray(dataset[index])
        parts = [block((*index, piece)) for piece in pieces[len(index)]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=len(index))

    array = block(())
    for axis, (_, places) in distinct.items():
        array = array.take(places, axis=axis)
    return array


def _as_slices(ascending: np.ndarray) -> list[slice]:
    steps = np.unique(np.diff(ascending))
    if len(steps) == 1:
        return [slice(ascending[0], ascending[-1] + 1, steps[0])]
    return [slice(index, index + 1) for index in ascending]
