defaults:
  - /_neural
  - _self_

name: mmie
