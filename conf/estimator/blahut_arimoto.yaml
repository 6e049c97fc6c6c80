name: blahut_arimoto
_target_: quantmimo.learning.estimators.exact.ExactEstimator
gap_bits: 1.0e-3 # Certified distance from capacity at which a training reward stops.
samples: 32 # Integration lines per point, from rank 3.
channel_draws: 2 # Per reward, with noisy CSI.
