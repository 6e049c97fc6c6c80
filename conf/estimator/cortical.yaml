defaults:
  - /_neural
  - _self_

name: cortical # The estimator; or a label for one of yours.
_target_: quantmimo.learning.estimators.objectives.Cortical # Its class: ours, or an Objective or Estimator of yours.
alpha: 1.0 # The weight in CORTICAL's objective.
