# The schema, with every key and its default, is qubo_rl/training/config.py.
defaults:
  - train_schema
  - _self_
  - problem: maxcut
  - trainer: cpu
  - logger: csv
  - experiment: null
  - override hydra/job_logging: none

hydra:
  output_subdir: null
  job:
    name: train
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
  help:
    app_name: qubo-rl train
