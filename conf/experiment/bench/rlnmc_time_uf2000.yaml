# @package _global_
# Twice the variables, with the same sweeps.
defaults:
  - bench/rlnmc_time_uf1000
  - _self_

instances:
  sat: { path: instances/sat/uf2000/test }
