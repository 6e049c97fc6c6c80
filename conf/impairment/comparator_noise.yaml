name: comparator_noise
_target_: quantmimo.link.impairments.ComparatorNoise
strength: 0.7 # Standard deviation, over that of the thermal noise: 3 dB below it.
