defaults:
  - _command
  - _link
  - _self_
  - scenario: null
  - receiver: free
  - input: qam
  - impairment: none
  - adaptation: none
  - power: default
  - detection: none

snr_db: 0
adc:
  thresholds: uniform
checkpoint: null
refine: true
baselines: []
keep_designs: true

explore:
  budget_w: null # The most watts that the receiver may draw. null: any.
  receivers: [digital, phase_shifters, subarrays, switches] # The kinds to try.
  chains: null # RF chains to try. null: doublings from one for each user, and the most switches within the budget.
  adc_bits: [1, 2, 3, 5] # Resolutions of the ADCs to try.
  phase_bits: [1, 2, 4] # Resolutions of the phase shifters to try. null in the list is any phase.

hydra:
  job:
    name: explore
  help:
    header: Find which receiver carries the most bits within explore.budget_w watts.
