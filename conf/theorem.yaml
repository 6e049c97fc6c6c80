defaults:
  - _command
  - _self_

snr_db: 6 # 10 log10(P_T).
m: [1, 1.5, 2, 3] # Bounds of the grid, in noise standard deviations.
delta: [1, 0.5, 0.25, 0.125, 0.0625] # The grid's steps.
discount: 0.99 # gamma, of the MDP.
max_step: 2.0 # Bound on each entry of an action.

hydra:
  job:
    name: theorem
  help:
    header: Solve Theorem 1's MDP for one antenna and one ADC, on each grid (m, delta).
