# @package _global_
# The first stage of the policy that ships as qubo_rl/solvers/rlnmc/rlnmc.json, on generated formulas.
defaults:
  - override /solver: rlnmc

problem:
  family: scale-free-sat+sat
  size: 150
  max_size: 1200
solver:
  architecture: focus
  sweeps: 24000
  anneal_share: 0.3
  cycle_range: [20, 400]
  episodes: 2
  sequence: 1
  sequences: 8
  learning_rate: 0.15
  final_learning_rate: 0.005
  value_coef: 0
steps: 18000000
save_every: 30
