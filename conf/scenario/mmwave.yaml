# @package _global_
defaults:
  - rayleigh

scenario:
  name: mmwave
  complex: true
  paths: 3
  receive_antennas: 16
