name: default
_target_: quantmimo.rl.policy.TwoNetworks
constellation_widths: [128, 128]
receiver_widths: [128, 128]
band_edges_db: [] # SNRs at which another pair of networks takes over.
max_step: 0.1 # Bound on each entry of the mean action.
initial_std: 0.012
min_std: 0.003
