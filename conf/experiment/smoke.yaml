# @package _global_
# Every code path in seconds. The rates are true, but the designs are poor.
snr_db: [0, 10, 30]
trainer:
  rounds: 12
  warmup_rounds: 4
  log_every: 2
starts:
  anchors: 4
  members: 6
  leaders: 2
  steps: 2
validation:
  checks: 3
  draws: 1
algorithm:
  trajectories: 8
  horizon: 3
inference:
  runs: 2
  max_steps: 4
  patience: 2
  effort: 16
  scoring_samples: 32768
scenario:
  draws: 3
  steps: 3
search:
  effort: 0.04
brute_force:
  threshold_step: 0.2
  point_step: 0.25
