# @package _global_
scenario:
  name: siso
  transmit_antennas: 1
  receive_antennas: 1
adc:
  count: 3
baselines: [gradient, brute_force, pam]
