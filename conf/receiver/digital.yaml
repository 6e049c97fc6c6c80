# An ADC on each antenna's I and Q. It sets adc.count.
name: digital
phase_bits: null
connection: null
