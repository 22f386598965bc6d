# The schema, with every key and its default, is qubo_rl/learning/ppo/config.py.
defaults:
  - train_schema
  - folders
  - _self_
  - solver: rla
  - problem: maxcut
  - trainer: cpu
  - logger: csv
  - experiment: null
  - override hydra/job_logging: none

hydra:
  job:
    name: train
