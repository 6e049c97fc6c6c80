name: impulsive_noise
_target_: quantmimo.link.impairments.ImpulsiveNoise
strength: 0.05 # Probability of an impulse, per antenna and channel use.
variance_ratio: 100 # Of an impulse to the thermal noise: 20 dB.
