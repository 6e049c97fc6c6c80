# @package _global_
# Three separate users, each with four paths of its own to a base station of 32 antennas.
defaults:
  - mmwave

scenario:
  name: uplink
  paths: 4
  receive_antennas: 32
  transmit_antennas: 3
  separate_users: true
