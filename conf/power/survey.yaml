# The default parts, with newer ADCs: the median step energy in Murmann's ADC performance survey,
# of converters from 2015 on at 1 GS/s or more. Over the whole survey the median is 203 fJ.
defaults: [default, _self_]
name: survey
adc_step_j: 43.0e-15
