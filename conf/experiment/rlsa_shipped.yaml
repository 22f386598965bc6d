# @package _global_
# Trains the policy that ships as qubo_rl/solvers/rlsa/rlsa.json, on generated problems.
defaults:
  - override /solver: rlsa

problem:
  family: mix
  size: 200
  max_size: 2500
steps: 3000000
save_every: 30
