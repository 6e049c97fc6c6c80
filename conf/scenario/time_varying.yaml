# @package _global_
scenario:
  name: time_varying
  drift: 0.05
  draws: 8
baselines: [gradient]
search:
  effort: 0.04 # There is a search for every step, which also starts from the last one's result.
inference:
  scoring_samples: 32768
