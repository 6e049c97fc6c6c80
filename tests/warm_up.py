"""Fills the cache of compiled kernels."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

from quantmimo import design
from quantmimo.evaluation import designing

designing.SCORING_BUDGET = 1
channel = np.random.default_rng(0).standard_normal((6, 6))
design(channel[:3, :3], 5, adc_count=4, effort=0.01)
design(channel[:1, :1], 5, adc_count=1, impairment="saturation", effort=0.01)
for users in (2, 6):
    design(channel[:, :users], 5, adc_count=6, adc_bits=3, input="qam", effort=0.01)
design(channel[:4, :2] + 0j, 5, adc_count=2, receiver="phase_shifters", input="qam", effort=0.01)
