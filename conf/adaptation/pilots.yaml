# The receiver tunes itself from the outputs that pilots give.
name: pilots
method: null # policy, reinforce, bayesian or cancelling, or a list. null: policy if there is one, else bayesian.
frames: null # Of pilots. null: 8, or 1200 for reinforce. With drift, one more follows at each time step.
pilots: null # Channel uses in a frame. null: 64, or 128 for reinforce.
sweep: 0 # If above 0, no estimate is used, and so many of the frames sweep for the users.
check_uses: 8192 # Further uses, for the lower bound that the receiver itself can state. 0: none.
testbed: null # Your own, in place of the simulated link: +adaptation.testbed._target_=module.Class

bayesian: # The faults that it expects, rms.
  phase_deg: 15.0
  gain_db: 1.0

reinforce:
  reward: cortical # Or count: each user's information, counted in each frame.
  spread: 0.06 # Of the actions.
  learning_rate: 0.02 # Adam's. 0 switches REINFORCE off.
  estimator_learning_rate: 0.02 # Adam's, for CORTICAL. 0 freezes it.
  kl_weight: 0.01 # beta: of the KL penalty.
