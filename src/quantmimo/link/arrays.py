"""Writing a formula once, for NumPy arrays and for tensors, without importing torch."""

import sys
from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=Any)  # A NumPy array or a tensor.


def library(array: object) -> Any:
    """The module that the array belongs to: numpy or torch."""
    return np if isinstance(array, (np.ndarray, np.generic)) else sys.modules["torch"]


def like(constant: Any, array: Any) -> Any:
    """NumPy data in the library and the precision of `array`, and on its device."""
    xp = library(array)
    if xp is np:
        return np.asarray(constant, array.dtype)
    # NumPy converts first, as some devices have no double precision.
    converted = np.array(constant, str(array.dtype).removeprefix("torch."))
    return xp.from_numpy(converted).to(array.device)


def squared(values: Array) -> Any:
    """|z|^2, with a gradient at zero."""
    if library(values) is np:
        return values.real**2 + values.imag**2
    return (values * values.conj()).real


def adjoint(matrices: Array) -> Any:
    return matrices.conj().mT


def phases(values: Array) -> Any:
    """z / |z|. Zero gets the phase 0."""
    xp = library(values)
    values = values + float(xp.finfo(values.real.dtype).tiny ** 0.5)
    return values * (1 / abs(values)) if xp is np else values.sgn()


def of_unit_norm(rows: Array) -> Any:
    """Real or complex rows. A row of zeros stays one."""
    return rows * (squared(rows).sum(axis=-1, keepdims=True) + 1e-30) ** -0.5
