# The receiver tunes itself from the outputs that pilots give.
name: pilots
method: null # policy, reinforce, bayesian or cancelling, or a list. null: policy if there is a checkpoint, else bayesian.
frames: null # Of pilots. null: 64, or 96 on a wide band; for reinforce 1200. With drift, one more follows at each time step.
pilots: null # Time samples in a frame, in whole OFDM symbols. null: 128.
sweep: 0 # If above 0, no estimate is used, and so many of the frames sweep for the users.
check_uses: 8192 # Further uses, for the lower bound that the receiver itself can state. 0: none.
testbed: null # Your own, in place of the simulated link: +adaptation.testbed._target_=module.Class

bayesian: # The faults that it expects, rms.
  phase_deg: 15.0
  gain_db: 1.0

reinforce:
  reward: cortical # Or sinr, from a linear fit to each frame; or count, from a table of its outputs.
  spread: 0.25 # Of each phase at first, in radians. It falls to a fifth.
  learning_rate: 0.07 # Adam's. 0 switches REINFORCE off.
  estimator_learning_rate: 0.02 # Adam's, for CORTICAL. 0 freezes it.
  kl_weight: 0.01 # beta: of the KL penalty.
