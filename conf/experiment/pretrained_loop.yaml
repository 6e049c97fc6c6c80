# @package _global_
# The policies that ship for adaptation.method=policy: this one, and the same with ofdm.subcarriers=64.
# The link here is only for validation and the report.
defaults:
  - override /scenario: mmwave
  - override /receiver: phase_shifters
  - override /input: qam
  - override /impairment: miscalibration
  - override /adaptation: pilots

scenario:
  separate_users: true
  receive_antennas: 32
  transmit_antennas: 3
  draws: 2
adc:
  count: 6
  bits: 2
  thresholds: uniform
csi:
  error_variance: 0.1
  relative: true
interference:
  count: 1
  inr_db: 25
  known: false
adaptation:
  frames: 12
  pilots: 384
snr_db: [3, 10]
mdp:
  snr_range_db: [-6, 18]
trainer:
  rounds: 750
algorithm:
  trajectories: 8

mixture:
  users: [1, 2, 2, 3, 3, 4, 4, 6]
  antennas: [8, 16, 16, 32, 32, 32, 64]
  chains_per_user: [1, 1, 1, 1, 1, 2]
  most_chains: 6
  bits: [1, 2, 2, 2, 2, 3, 4]
  orders: [4, 16, 16, 16, 64]
  receivers: [phase_shifters, phase_shifters, phase_shifters, phase_shifters, subarrays]
  thresholds: [uniform, uniform, uniform, uniform, free]
  paths: [null, 2, 4, 4, 8]
  separate_users: [true, true, true, false]
  spread_db: [0, 12, 12]
  interferers: [0, 0, 1, 1, 1, 2]
  inr_db: [10, 20, 25, 30]
  relative_errors: [0.01, 0.1, 0.1, 0.3]
