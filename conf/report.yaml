defaults:
  - _command
  - _self_
  - power: default

runs: null # A run directory, or any folder with runs below it.
publish: false # Also build a W&B report. Needs a login.
share_link: false # Also make its public link, which shows the project's runs to anyone.

figure: # One more figure, figures/paper.pdf, of the curves that you choose.
  curves: [] # Methods, such as [gradient,best_classical]. Words after a slash pick among several.
  labels: [] # For the legend, one for each curve.
  size: one_column # Or two_columns, of an IEEE page.
  quantity: rate # Or ser, ber or bler.
  x: snr # Or eb_n0, for an error rate; or inr, across a sweep of interference.inr_db.
  intervals: true # false leaves out the bands and bars, which few channels make very wide.

explore:
  budget_w: null # Rank the receivers within so many watts. A key of power prices them anew.

hydra:
  job:
    name: report
  help:
    header: Gather the runs under runs=DIR into tables, figures and one page.
