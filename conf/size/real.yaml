# Real sizes. Other files read these values, as in ${oc.select:size.horizon,6}.
state: users
snr_db: [-10, -5, 0, 5, 10, 15]
spare_db: 2.0 # Training covers snr_db, and this much beyond each end.
draws: 10
starts: nulling
baselines: [gradient, smoothed, best_classical, classical]

policy: users
policy_class: quantmimo.learning.real_sizes.user_policy.UserNetwork
receiver_widths: [64, 64, 64]
max_step: 1.0
initial_std: 0.01

estimator_samples: 32 # Channel uses per reward.
fair_samples: 128 # In their place under a fair objective, which must tell the users' rates apart.
discriminator_widths: [12]
estimator_batch: 16

horizon: 3
pairs: 1
pathwise_weight: 30.0
learning_rate: 0.0015
rounds: 650 # Fewer with over three users, who make each round richer: at least three tenths.
warmup_rounds: 60
estimator_steps: 1
fine_tuning: {rounds: 600, learning_rate: 0.0005, warmup_rounds: 20} # With a checkpoint.
closed_loop: # With adaptation=pilots. A trajectory is then one whole adaptation.
  policy: loop
  max_step: 0.5
  restart_probability: 1.0
  rounds: 400
  trajectories: 8
  learning_rate: 0.002
  baselines: []
  tracking_frames: 6 # Further frames in each trajectory, with drift.
wideband: # With ofdm.subcarriers.
  estimator_samples: 64
  trajectories: 8
  rounds: 150
  warmup_rounds: 4
  validation_checks: 4
  inference_effort: 16
validation_checks: 10
validation_draws: 2

refine: false # True with shaping or power control, which only the ascent can choose.
inference_runs: 1
inference_steps: 3
inference_effort: 64
scoring_samples: 524288
