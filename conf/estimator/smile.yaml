defaults:
  - /_neural
  - _self_

name: smile
clip: 5.0 # tau: bounds the log-ratio in the partition term.
