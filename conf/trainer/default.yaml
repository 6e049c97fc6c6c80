rounds: 400 # N. A round collects trajectories, updates the estimator, then updates the policy.
warmup_rounds: 30 # First rounds, in which only a neural estimator learns.
estimator_steps: 2 # Its updates per round.
accelerator: cpu # For the networks, as in Lightning. Rate kernels always run on the CPU.
log_every: 10 # Rounds.
checkpoint_every_s: 20
progress_bar: true
