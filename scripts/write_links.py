"""Writes the channels of the untuned links into a folder, and lists each with its ADCs."""

import sys
from pathlib import Path

import numpy as np

rng = np.random.default_rng(20261222)
real, imaginary = rng.standard_normal((2, 3, 2)) / np.sqrt(2)
LINKS = {  # Channel, ADCs, levels.
    "1x1-one-3-bit": (np.eye(1), 1, 8),
    "2x2-two-2-bit": (np.eye(2), 2, 4),
    "2x2-six": (np.eye(2), 6, 2),
    "3x3-five": (np.eye(3), 5, 2),
    "complex-2x2-four": (np.eye(2, dtype=complex), 4, 2),
    "random-2x2-five": (rng.standard_normal((2, 2)), 5, 2),
    "random-complex-3x2-four": (real + 1j * imaginary, 4, 2),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, (channel, count, levels) in LINKS.items():
        np.save(folder / f"{name}.npy", channel)
        print(name, count, levels)
