# @package _global_
# The RLA paper's recipe with a five-hundredth of its flips, scored on held-out instances.
defaults:
  - rla_paper
  - override /problem: tsp
  - _self_

problem: { size: 7 }
total_steps: 1048576
validation: { instances: 8, every: 4 }
solver:
  hidden: [64, 64]
  replicas: 64
  rollout: 256
  minibatches: 8
