# @package _global_
# Trains the policy that ships as qubo_rl/solvers/rlnmc/rlnmc.json, on generated formulas.
defaults:
  - override /solver: rlnmc

problem:
  family: scale-free-sat+scale-free-sat+sat
  size: 250
validation:
  instances: 12
  every: 150
steps: 12000000
save_every: 60
trainer:
  devices: 2
