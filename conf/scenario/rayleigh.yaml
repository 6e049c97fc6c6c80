# @package _global_
scenario:
  name: rayleigh
  fading: true
  draws: 20
trainer:
  rounds: 5000
baselines: [gradient, classical]
inference:
  max_steps: 6 # Later steps add about 0.003 bit, for three times the time.
  patience: 6
  refine: true
  scoring_samples: 131072
