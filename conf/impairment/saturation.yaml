name: saturation
_target_: quantmimo.link.impairments.Saturation
strength: 1.0 # The antenna's RMS level over the amplifier's limit: 0 dB of input back-off.
