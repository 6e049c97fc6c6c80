# @package _global_
# The settings that the paper states. The rest keep our defaults.
defaults:
  - override /policy: banded

mdp:
  starts: symmetric
  spare_points: 0
algorithm:
  gradient: paper
  trajectories: 30 # Ten environments for each SNR band.
  learning_rate: 0.001
  anneal: false
  restart_probability: 0.0
  episodes: 5
  episode_steps: 2000
  patience: 100
trainer:
  rounds: 1720 # Room for five full episodes and the warm-up; the episodes end it sooner.
  warmup_rounds: 50
inference:
  runs: 10
  max_steps: 1000
  patience: 100
