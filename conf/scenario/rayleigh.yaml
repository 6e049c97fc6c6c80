# @package _global_
scenario:
  name: rayleigh
  fading: true
  draws: 20
trainer:
  rounds: 5000
baselines: [gradient, classical]
inference:
  refine: true
  scoring_samples: 131072
