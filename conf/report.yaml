defaults:
  - _command
  - _self_

runs: null # A run directory, or any folder with runs below it.
publish: false # Also build a W&B report. Needs a login.
share_link: false # Also make its public link, which shows the project's runs to anyone.

hydra:
  job:
    name: report
  help:
    header: Gather the runs under runs=DIR into tables, figures and one page.
