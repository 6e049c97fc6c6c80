defaults:
  - /_neural
  - _self_

name: mine
_target_: quantmimo.learning.estimators.objectives.Mine
average_rate: 0.01 # Of the running mean in the gradient's denominator.
