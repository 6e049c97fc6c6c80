defaults:
  - train
  - _self_

checkpoint: null

hydra:
  job:
    name: evaluate
  help:
    header: |
      Evaluate checkpoint=FILE. It brings its own config: only the keys you override change.

      == Groups ==
      $APP_CONFIG_GROUPS
