# Needs the slurm extra. A pre-empted or timed-out job saves, is requeued, and resumes.
defaults:
  - submitit_slurm

cpus_per_task: 2
mem_gb: 4
timeout_min: 60
signal_delay_s: 120
max_num_timeout: 20
additional_parameters:
  requeue: true
