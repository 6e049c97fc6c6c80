# Each transmit antenna sends a Gaussian codebook at equal power. Its rate is a lower bound.
name: gaussian
order: null
shaping: false
power_control: false
