# @package _global_
# These formulas are larger than any that the packaged policy trained on.
defaults:
  - bench/rlnmc_time_uf1000
  - _self_

instances:
  sat: { path: instances/sat/uf2000/test }
