# @package _global_
# Needs the sionna extra.
defaults:
  - rayleigh

scenario:
  name: cdl
  complex: true
  profile: C
  receive_antennas: 16
