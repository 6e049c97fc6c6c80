# From Ma's simulator of switch-based hybrid beamforming, in its file SE_AtDs.m
# (github.com/WillysMa/SW-HBF_design_with_beam_squint). Its ADCs have no stated resolution, so the
# step energy is from EE_FCHBF.m of github.com/WillysMa/Digital_and_hybrid_precoding_design.
name: default # A label.
lna_w: 0.039 # Watts for each low-noise amplifier.
rf_chain_w: 0.043 # Watts for each RF chain: its mixer, oscillator, filter and amplifier.
phase_shifter_w: 0.040 # Watts for each phase shifter of power.phase_shifter_bits or more.
phase_shifter_bits: 4 # A coarser shifter draws less, in proportion to its bits.
switch_w: 0.005 # Watts for each switch.
splitter_w: 0.0195 # Watts for the splitter of an antenna that feeds several chains.
combiner_w: 0.0195 # Watts for the combiner of a chain that takes several antennas.
shared_w: 0.0 # Watts that every receiver draws once, such as its baseband processor's.
adc_step_j: 494.0e-15 # An ADC draws this, times the sample rate, times its levels.
sample_rate_hz: 1.0e+9 # It is also the rate of channel uses, for bits per joule.
