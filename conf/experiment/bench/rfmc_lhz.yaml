# @package _global_
# The RFMC paper's figures 18, 19 and 22. The targets are the spin glasses' minima, by brute force.

time_limit: 0.1
threads: 1
options: { solver: rfmc, replicas: 32 }
instances:
  10 spins: { family: lhz, size: 10, target: -17.168919 }
  14 spins: { family: lhz, size: 14, target: -21.864115 }
grid:
  beta_cost: [0.1, 0.3, 0.6, 1, 1.5, 2, 3, 5]
  beta_penalty: [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 1e10]
methods:
  Metropolis: { rule: metropolis }
  RFMC: {}
  RFMC, no memory: { memory: false }
