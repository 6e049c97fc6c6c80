defaults:
  - /_neural
  - _self_

name: cortical
alpha: 1.0
