# @package _global_
# Trains the policy that ships as qubo_rl/policies/rlsa.json, on generated problems.
defaults:
  - override /solver: rlsa

problem:
  family: mix
  size: 200
  max_size: 1200
steps: 4000000
save_every: 30
