# @package _global_
# Trains the policy that ships as qubo_rl/solvers/guided/guided.json, on generated problems.
defaults:
  - override /solver: guided

problem:
  family: guide-mix
  size: 400
  max_size: 1000
save_every: 30
trainer: { threads: 1 }
time_limit: 1800
