# Phase shifters, with a chain for each user, uniform 2-bit ADCs and 16-QAM. Any key overrides these.
name: hybrid
phase_bits: null
connection: full
