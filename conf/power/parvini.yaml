# The receiver's terms in PowerConsumptionModel.m of github.com/M-Parvini/EE-SE-Tradeoff-MU-MIMO-OFDM.
# It charges no LNA, splitter or combiner, and has no switch: that is the default's.
defaults: [default, _self_]
name: parvini
lna_w: 0.0
rf_chain_w: 0.0286
phase_shifter_w: 0.020
phase_shifter_bits: 1
splitter_w: 0.0
combiner_w: 0.0
shared_w: 0.2225
