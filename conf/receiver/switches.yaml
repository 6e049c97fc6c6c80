# Each chain is connected to one antenna, which the design chooses.
name: switches
phase_bits: null
connection: null
