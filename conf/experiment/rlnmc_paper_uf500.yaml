# @package _global_
# The same paper's Table 1 for uniform 4-SAT, where it differs from the scale-free column.
defaults:
  - rlnmc_paper_sf250
  - _self_

problem: { family: sat, size: 500 }
# 64 instances, 5 times over, each for 2 episodes of 50,600 sweeps
steps: 32384000

solver:
  final_learning_rate: 1e-4
  rollout: 17
  episodes: 2
  target: 1
  sweeps: 50600
  anneal_share: 0.4
  jumps: 51
  cycle_sweeps: 200
  beta_start: 3
