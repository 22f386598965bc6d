# @package _global_
# Trains the policy that ships as qubo_rl/solvers/repair/repair.json, on generated models.
defaults:
  - override /solver: repair

problem:
  family: model-mix
  size: 100
  max_size: 800
steps: 330000
trainer:
  devices: 2
save_every: 30
