defaults:
  - /_neural
  - _self_

name: cortical
_target_: quantmimo.estimators.objectives.Cortical
alpha: 1.0
