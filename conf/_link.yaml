# @package _global_
seed: 0
snr_db: [-10, -5, 0, 5, 10, 15, 20, 25, 30, 35, 40] # 10 log10(P_T): one value or a list.

adc:
  count: 4 # Real ADCs: an I/Q pair is two.
  levels: 2

channel:
  file: null # .npy, .npz, .mat, CSV or text. null: the scenario's channel, or the 2x2 identity.
  key: null # The variable to read, if the file holds several.
  axes: null # Names for the array's axes, such as [user,rx,tx,carrier]. Only rx and tx matter.
  header: null # Whether the first row of a text file holds labels. null: work it out.
  normalize: false # Scale each matrix so that the mean of |h|^2 is one.

csi:
  error_variance: 0.0 # Of each real entry of the designer's estimate.

search:
  effort: 1.0 # Multiplies the work of gradient search.
