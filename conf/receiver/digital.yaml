name: digital # An ADC on each antenna's I and Q. It sets adc.count.
phase_bits: null
connection: null
