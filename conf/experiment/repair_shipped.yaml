# @package _global_
# Trains the policy that ships as qubo_rl/solvers/repair/repair.json, on generated models.
defaults:
  - override /solver: repair

problem:
  family: model-mix
  size: 150
  max_size: 1200
steps: 800000
save_every: 30
