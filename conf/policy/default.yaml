name: ${oc.select:size.policy,default} # A label.
_target_: ${oc.select:size.policy_class,quantmimo.learning.policy.TwoNetworks} # Its class: ours, or a quantmimo.Policy of yours.
constellation_widths: [128, 128] # Hidden layers of the network that moves the points.
receiver_widths: ${oc.select:size.receiver_widths,[128,128]} # Hidden layers of the network that moves the receiver.
band_edges_db: [] # SNRs at which another pair of networks takes over.
max_step: ${oc.select:size.max_step,0.1} # Bound on each entry of the mean action.
initial_std: ${oc.select:size.initial_std,0.012} # Of the actions, at first.
min_std: 0.003 # Of the actions, at least.
