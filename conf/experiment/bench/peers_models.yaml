# @package _global_
# The default solver, and our search without HiGHS, beside the peers for models. Give `path`.
defaults:
  - bench/peers
  - _self_

solvers: [auto, repair, highs, scip, cp-sat, cp-sat-ls]
