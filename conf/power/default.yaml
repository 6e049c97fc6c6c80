# The constants of github.com/WillysMa/Digital_and_hybrid_precoding_design.
name: default # A label.
lna_w: 0.025 # Watts for each low-noise amplifier.
rf_chain_w: 0.043 # Watts for each RF chain.
phase_shifter_w: 0.023 # Watts for each phase shifter.
splitter_w: 0.0195 # Watts for each antenna's splitter.
combiner_w: 0.0195 # Watts for each chain's combiner.
adc_step_j: 494.0e-15 # An ADC draws this, times the sample rate, times its levels.
sample_rate_hz: 1.0e+9 # Our choice. It is also the rate of channel uses, for bits per joule.
