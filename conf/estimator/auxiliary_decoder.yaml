# At real sizes: the scorer's lower bound, as the counterpart of Blahut-Arimoto.
name: auxiliary_decoder
_target_: quantmimo.learning.estimators.chain.AuxiliaryDecoder
samples: 128 # Channel uses per reward, in multiples of 128.
