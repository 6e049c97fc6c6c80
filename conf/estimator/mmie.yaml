defaults:
  - /_neural
  - _self_

name: mmie
_target_: quantmimo.learning.estimators.objectives.Mmie
