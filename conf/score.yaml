defaults:
  - _command
  - _self_
  - power: default
  - detection: none

designs: null # A JSON Lines file, one design a line.
samples: 4194304 # Per design, where its rate has no closed form.
scoring: thorough # Or quick, for the means over many designs.
seed: 0 # Of the samples.

explore:
  budget_w: null # Rank the receivers within so many watts. A key of power prices them anew.

hydra:
  job:
    name: score
  help:
    header: Compute the true rates of the designs in designs=FILE.
