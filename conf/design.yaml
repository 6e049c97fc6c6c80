defaults:
  - _command
  - _link
  - _self_
  - impairment: none

snr_db: 10
checkpoint: null # A trained policy to design with, in place of search. It sets the ADCs.
refine: true # With a checkpoint: follow the policy with gradient ascent.

hydra:
  job:
    name: design
  help:
    header: Find the best receiver for channel.file=FILE.
