# @package _global_
# REINFORCE alone, from geometric starts. It needs more and larger rounds than the default.
mdp:
  starts: portfolio
algorithm:
  trajectories: 64
trainer:
  rounds: 1400
  warmup_rounds: 50
