# The schema, with every key and its default, is qubo_rl/bench/config.py.
defaults:
  - bench_schema
  - folders
  - _self_
  - logger: csv
  - experiment: null
  - override hydra/job_logging: none

hydra:
  job:
    name: bench
