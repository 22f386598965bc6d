# @package _global_
# The RFMC paper's figures 7, 8, 11 and 17: every cell has the same time. `data` holds instances/.

time_limit: 0.25
threads: 1
options: { solver: rfmc, replicas: 32 }
instances:
  burma14: { path: instances/tsplib/burma14.tsp, target: 3323 }
grid:
  beta_cost: [2, 5, 10, 15, 20, 30, 45, 70, 120]
  beta_penalty: [2, 3, 4, 5, 6, 8, 12, 20, 60, 1e10]
methods:
  Metropolis: { rule: metropolis }
  Metropolis, with bias: { rule: metropolis, remove_bias: false }
  RFMC: {}
  RFMC, no memory: { memory: false }
  RFMC, with bias: { remove_bias: false }
