# Needs the joblib extra. One job per core, handed out one at a time.
defaults:
  - joblib

n_jobs: -1
batch_size: 1
