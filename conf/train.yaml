defaults:
  - _command
  - _link
  - _self_
  - size: auto
  - trainer: default
  - estimator: cortical
  - policy: default
  - scenario: mimo
  - receiver: free
  - input: free
  - impairment: none
  - adaptation: none
  - power: default
  - detection: none
  - logger: offline
  - callbacks: null
  - experiment: null

# A key with `size` in its value takes it from that group, or else from after the comma.
snr_db: ${oc.select:size.snr_db,[-10,-5,0,5,10,15,20,25,30,35,40]}
scenario:
  draws: ${oc.select:size.draws,100}

checkpoint: null # A real-size policy to fine-tune: pretrained, or a file.
resume: null # A run directory to continue, with the config that it was started with.
mixture: null # Of links to train on, in place of this one: see experiment=pretrained.
callbacks: {} # For Lightning, by name: +callbacks.NAME._target_=module.Class

mdp:
  state: ${size.state} # modes, as with size=small; users, as with size=real; or auto.
  snr_range_db: ${oc.select:size.snr_range_db,[-10,40]} # Training draws each episode's SNR uniformly from here.
  starts: ${oc.select:size.starts,learned} # Or fixed ones: portfolio, or symmetric for the paper's single start.
  spare_points: 1 # Input points beyond one per cell.
  power_penalty: 1.0 # lambda, in bits per unit of P_T.
  m: null # Theorem 1: clip the state to [-m, m].
  delta: null # Theorem 1: round the state to multiples of this.

starts: # With mdp.starts=learned.
  spacing_db: 2.0 # Anchors are added until every training link is this near to one.
  anchors: 64 # The most anchors: typical links, around which starts are learned.
  members: 16 # Starts per anchor.
  leaders: 4 # Of the members: kept from one generation to the next, and used at inference.
  neighbours: 3 # Anchors whose leaders a link is offered.
  generations: 14 # Of starts: after each, the weaker ones are replaced.
  steps: 4 # Gradient steps per round.
  learning_rate: 0.04 # Adam's, for the learned starts.

algorithm:
  gradient: mirrored # Or paper: raw rewards, one action per state, no baseline.
  trajectories: ${oc.select:size.trajectories,16} # M, in each round.
  horizon: ${oc.select:size.horizon,6} # T: steps in each trajectory.
  pairs: ${oc.select:size.pairs,2} # Mirrored pairs of actions per state.
  epochs: 2 # K: policy updates in each round.
  kl_weight: 0.01 # beta: of the KL penalty.
  discount: 0.99 # gamma: of later rewards.
  learning_rate: ${oc.select:size.learning_rate,0.002} # Adam's, for the policy.
  anneal: true # Lower every learning rate along a cosine.
  reinforce_weight: 1.0 # 0: the pathwise gradient alone.
  pathwise_weight: ${oc.select:size.pathwise_weight,0.0} # Adds the gradient that flows back through a neural estimator.
  restart_probability: ${oc.select:size.restart_probability,0.5} # That an episode ends after a trajectory. 1: Algorithm 1's restarts.
  episodes: null # Stop once every environment has finished this many.
  episode_steps: 200 # The most steps in an episode.
  patience: 100 # Steps without improvement that end an episode.

inference:
  runs: ${oc.select:size.inference_runs,10} # Per SNR, on a fixed channel.
  max_steps: ${oc.select:size.inference_steps,24} # Of the walk that designs a link.
  patience: 8 # Steps without improvement that end it.
  tracking_steps: 3 # Per time step, with drift.
  paths: 2 # With learned starts: how many of the best the policy walks from.
  effort: ${oc.select:size.inference_effort,128} # Multiplies the estimator's samples, when it picks or rates a design.
  refine: ${oc.select:size.refine,false} # Also write policy_refined: a short ascent from the policy's designs.
  scoring_samples: ${oc.select:size.scoring_samples,1048576} # Per design, where its rate has no closed form.

validation: # The policy's true rate on fixed links, during training.
  checks: ${oc.select:size.validation_checks,16} # Spread evenly over the rounds. 0: none.
  draws: ${oc.select:size.validation_draws,4} # Channels per SNR, in a random scenario.

baselines: ${oc.select:size.baselines,[gradient,smoothed,best_classical,classical,pam,qam,psk]} # To evaluate too.

brute_force:
  threshold_step: 0.05 # Of brute_force's grid, in units of sqrt(1 + P_T).
  threshold_reach: 1.2 # Its largest threshold.
  point_step: 0.05 # Of brute_force's grid, in units of sqrt(P_T).
  point_reach: 2.5 # Its largest point.

hydra:
  job:
    name: train
  help:
    header: Train a policy, then evaluate it beside the baselines.
