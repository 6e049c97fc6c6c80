# @package _global_
# The policy that ships as checkpoint=pretrained. The link here is only for validation and the report.
defaults:
  - override /scenario: mmwave
  - override /receiver: phase_shifters
  - override /input: qam

scenario:
  paths: 4
  receive_antennas: 32
  transmit_antennas: 3
adc:
  count: 6
  bits: 2
  thresholds: uniform
snr_db: [-5, 3, 10]
baselines: [best_classical, nulling]
mdp:
  snr_range_db: [-16, 26]
trainer:
  rounds: 15000
  log_every: 100
algorithm:
  horizon: 4
  trajectories: 12
inference:
  max_steps: 8
  refine: false

mixture: # Each round draws one entry of each list, so a repeated entry comes more often.
  users: [1, 2, 2, 3, 3, 3, 3, 4, 4, 6, 8, 8, 8, 12, 16, 16]
  antennas: [8, 8, 12, 16, 16, 32, 32, 32, 64, 64, 128, 256]
  chains_per_user: [1, 1, 1, 1, 1, 1.5, 2, 2, 2, 3] # Rounded. A digital receiver has one for each antenna.
  most_chains: 16
  bits: [1, 1, 2, 2, 2, 3, 4]
  orders: [4, 16, 16, 64]
  receivers: [phase_shifters, phase_shifters, phase_shifters, phase_shifters, phase_shifters, phase_shifters, phase_shifters, subarrays, subarrays, subarrays, digital, free]
  thresholds: [uniform, uniform, uniform, uniform, free]
  paths: [null, null, null, 1, 2, 3, 4, 4, 5, 8] # null: Rayleigh.
  separate_users: [false, false, true]
  spread_db: [0, 0, 0, 12, 24]
  interferers: [0, 0, 0, 0, 1, 1, 2]
  inr_db: [10, 20, 30]
  relative_errors: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.01, 0.1] # Of the CSI.
  walk_entries: 128 # A walk has at most this many steps over the chains times the users, and at least two.
