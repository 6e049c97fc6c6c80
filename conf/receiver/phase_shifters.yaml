name: phase_shifters # Chains of equal-magnitude weights, each with an I and a Q ADC.
phase_bits: null # null: any phase.
connection: full # Or partial: chain k has only the k-th of equal, contiguous subarrays.
