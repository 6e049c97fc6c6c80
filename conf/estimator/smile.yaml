defaults:
  - /_neural
  - _self_

name: smile
_target_: quantmimo.learning.estimators.objectives.Smile
clip: 5.0 # tau: bounds the log-ratio in the partition term.
