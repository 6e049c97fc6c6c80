# The median step energy of Murmann's ADC performance survey.
defaults: [default, _self_]
name: survey
adc_step_j: 43.0e-15
