# From EE_compute_PS_HBF_MU.m and EE_compute_SW_HBF.m of the default's simulator, which runs at
# 140 GHz. The ADCs' step energy is the default's.
defaults: [default, _self_]
name: sub_thz
lna_w: 0.136
rf_chain_w: 0.045
phase_shifter_w: 0.042
