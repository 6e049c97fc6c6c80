defaults:
  - _command
  - _link
  - _self_
  - scenario: null
  - receiver: free
  - input: free
  - impairment: none
  - adaptation: none
  - power: default
  - detection: none

snr_db: 10
checkpoint: null # A policy to design with, in place of search: pretrained, or a file, which sets the ADCs.
refine: true # With a checkpoint: follow the policy with a short ascent.
baselines: [] # Rivals to design and score too, such as [best_classical,nulling,pe_altmin].
keep_designs: true # false: store the rates alone.

hydra:
  job:
    name: design
  help:
    header: Find the receiver that carries the most bits, for a scenario or for your own channel.file.
